! A block on a slope sticks until the slope's tangent exceeds the coefficient of friction, and then slides.
!
! Its velocity u has a part away from the slope and a part down it. In each time step, u = W r + q, where r is
! the contact's impulse, W is the inverse of the mass, and q is the velocity that gravity alone would give.
program slope
    use fastvi
    implicit none
    real(c_double), parameter :: step = 0.01d0, gravity = 9.81d0, mass = 2, degree = acos(-1d0) / 180
    integer, parameter :: steps = 100, angles(*) = [10, 26, 27, 30, 45, 60]
    real(c_double), target :: W(2, 2) = reshape([1, 0, 0, 1] / mass, [2, 2]), q(2), mu(1) = 0.5d0
    real(c_double) :: u(2), angle
    type(fastvi_contact) :: contact
    type(c_ptr) :: solver
    character(300) :: why
    integer :: i, k

    if (fastvi_start(why) /= FASTVI_OK) error stop trim(why)
    if (fastvi_reserve(fastvi_capacity(n=2, entries=4), fastvi_options(), solver, why) /= FASTVI_OK) then
        error stop trim(why)
    end if
    ! fastvi reads a dense matrix row by row, so one that is not symmetric must be transposed.
    contact = fastvi_contact(contacts=1, dimension=2, mu=c_loc(mu), W=fastvi_matrix(c_loc(W)), q=c_loc(q))

    print "(a)", "degrees  acceleration"
    do i = 1, size(angles)
        angle = angles(i) * degree
        u = 0
        do k = 1, steps
            q = u + step * gravity * [-cos(angle), sin(angle)]
            call check(fastvi_load_contact(solver, contact))
            call check(fastvi_solve(solver))
            call check(fastvi_velocities(solver, u))
        end do
        print "(i7, f14.6)", angles(i), u(2) / (steps * step)
    end do
    call check(fastvi_destroy(solver))

contains

    subroutine check(code)
        integer(c_int), intent(in) :: code
        if (code == FASTVI_OK) return
        why = fastvi_message(code) // ". " // fastvi_detail(solver)
        error stop trim(why)
    end subroutine
end program
