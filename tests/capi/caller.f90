! Calls every procedure of the Fortran module, for test_fortran.py. A failed check stops with its name.
module callbacks
    use fastvi
    implicit none
contains
    integer(c_int) function cube_less(n, x, out, data) bind(c)
        integer(c_int64_t), value :: n
        real(c_double), intent(in) :: x(n), data
        real(c_double), intent(out) :: out(n)
        out = x**3 - data
        cube_less = 0
    end function
end module

program caller
    use callbacks
    implicit none
    real(c_double), target :: M(2, 2), q(2) = -4, lower(2) = 0, row(2) = 1, limit(1) = 2, eight = 8
    real(c_double), target :: mu(1) = 0.5d0, H(2, 2) = reshape([0, 1, 1, 0], [2, 2])
    character(:), allocatable, target :: method
    integer(c_int64_t), target :: start = 0, length = 2
    real(c_double) :: x(2), z(1), u(2), error = 1
    type(fastvi_problem) :: problem
    type(fastvi_shape) :: sizes
    type(fastvi_info) :: info
    type(c_ptr) :: solver
    character(200) :: why

    call expect("too early", fastvi_solve(c_null_ptr) == FASTVI_NO_INTERPRETER)
    if (fastvi_start(why) /= FASTVI_OK) then
        print "(a)", trim(why)
        stop
    end if
    call expect("no cause", why == "")

    M = transpose(reshape([2, 0, 1, 2], [2, 2]))
    problem = fastvi_problem(n=2, M=fastvi_matrix(c_loc(M)), q=c_loc(q), lower=c_loc(lower))
    method = "no-such" // c_null_char
    call expect("refusal", fastvi_create(problem, fastvi_options(method=c_loc(method)), solver, why) < 0)
    call expect("cause", index(why, "method must be") == 1 .and. index(why, c_null_char) == 0)
    call ok(fastvi_create(problem, fastvi_options(tol=1d-12), solver, why))
    call expect("no result", fastvi_result(solver, x) == FASTVI_NO_RESULT)
    call expect("detail", fastvi_detail(solver) == fastvi_message(FASTVI_NO_RESULT))
    call ok(fastvi_solve(solver))
    call expect("texts", fastvi_message(FASTVI_OK) // fastvi_detail(solver) // "." == "success.")
    call ok(fastvi_result(solver, x, info=info))
    call near("solve", [x, info%residual], [1d0, 2d0, 0d0])
    q(1) = -6
    call ok(fastvi_update(solver, fastvi_data(q=c_loc(q))))
    call ok(fastvi_reset(solver))
    call ok(fastvi_solve_from(solver, [5d0, 5d0]))
    call ok(fastvi_result(solver, x))
    call near("update", x, [2d0, 2d0])
    call ok(fastvi_destroy(solver))

    problem = fastvi_problem(n=2, f=c_funloc(cube_less), data=c_loc(eight), &
                             m_ub=1, A_ub=fastvi_matrix(c_loc(row)), b_ub=c_loc(limit))
    call ok(fastvi_create(problem, fastvi_options(tol=1d-12), solver, why))
    call ok(fastvi_get_shape(solver, sizes))
    call expect("shape", all([sizes%n, sizes%m_eq, sizes%m_ub] == [2, 0, 1]))
    call ok(fastvi_solve_from(solver, [0.5d0, 0.7d0], z=[1d0]))
    call ok(fastvi_result(solver, x, z=z))
    call near("callback", [x, z], [1d0, 1d0, 7d0])
    call ok(fastvi_destroy(solver))

    call ok(fastvi_reserve(fastvi_capacity(n=2, entries=4), fastvi_options(tol=1d-12), solver, why))
    call expect("empty", fastvi_solve(solver) == FASTVI_NO_PROBLEM)
    M = reshape([1, 0, 0, 1], [2, 2])
    q = [0, -4]
    call ok(fastvi_load(solver, fastvi_problem(n=2, M=fastvi_matrix(c_loc(M)), q=c_loc(q), &
                                               cones=1, cone_starts=c_loc(start), cone_sizes=c_loc(length))))
    call ok(fastvi_solve(solver))
    call ok(fastvi_result(solver, x))
    call near("load", x, [2d0, 2d0])
    q = [3, -2]
    call ok(fastvi_load_contact(solver, fastvi_contact(contacts=1, dimension=2, mu=c_loc(mu), dofs=2, &
        M=fastvi_matrix(c_loc(M)), H=fastvi_matrix(c_loc(H)), f=c_loc(q), w_global=c_loc(row))))
    call ok(fastvi_solve(solver))
    call ok(fastvi_velocities(solver, u, x, error))
    call near("contact", [u, x, error], [0d0, 3.5d0, 2.5d0, -1d0, 0d0])
    call ok(fastvi_destroy(solver))

    call ok(fastvi_project_box(2_c_int64_t, [-1d0, 3d0], lower, row, x))
    call near("box", x, [0d0, 1d0])
    call ok(fastvi_project_orthant(2_c_int64_t, [-1d0, 3d0], x))
    call near("orthant", x, [0d0, 3d0])
    call ok(fastvi_project_simplex(2_c_int64_t, [2d0, 3d0], 3d0, x))
    call near("simplex", x, [1d0, 2d0])
    call ok(fastvi_project_simplices(2_c_int64_t, [2d0, 3d0], [1_c_int64_t, 1_c_int64_t], [4d0, 5d0], x))
    call near("simplices", x, [4d0, 5d0])
    call ok(fastvi_project_ball(2_c_int64_t, [7d0, 9d0], row, 5d0, x))
    call near("ball", x, [4d0, 5d0])
    call ok(fastvi_project_cone(2_c_int64_t, [0d0, 5d0], 2d0, x))
    call near("cone", x, [2d0, 4d0])
    print "(a)", "ok"

contains

    subroutine expect(name, holds)
        character(*), intent(in) :: name
        logical, intent(in) :: holds
        if (.not. holds) error stop name
    end subroutine

    subroutine ok(code)
        integer(c_int), intent(in) :: code
        call expect(fastvi_message(code), code == FASTVI_OK)
    end subroutine

    subroutine near(name, actual, expected)
        character(*), intent(in) :: name
        real(c_double), intent(in) :: actual(:), expected(:)
        call expect(name, all(abs(actual - expected) < 1d-9))
    end subroutine
end program
