! fastvi's C interface for Fortran 2018. fastvi.h says what each part does, and the manual is
! docs/guide/linking.md. Compile this file with the program, and link libfastvi.
!
! The procedures set each structure's size, and take `why` as a Fortran string. Point to arrays with c_loc.
! Matrices are stored as in C: pass the transpose of a dense one, and count indices from zero.
module fastvi
    use, intrinsic :: iso_c_binding
    implicit none
    private :: terminated, text_at

    integer(c_int64_t), parameter :: FASTVI_API_VERSION = 2

    enum, bind(c)
        enumerator :: FASTVI_OK = 0, FASTVI_MAX_ITER = 1, FASTVI_TIME_LIMIT = 2, FASTVI_STALLED = 3
        enumerator :: FASTVI_DIVERGED = 4, FASTVI_EVALUATION_ERROR = 5
        enumerator :: FASTVI_NULL_ARGUMENT = -1, FASTVI_INVALID = -2, FASTVI_NOT_FINITE = -3
        enumerator :: FASTVI_EMPTY_SET = -4, FASTVI_NOT_UPDATABLE = -5, FASTVI_BUSY = -6
        enumerator :: FASTVI_NO_RESULT = -7, FASTVI_STRUCT_SIZE = -8, FASTVI_NO_MEMORY = -9
        enumerator :: FASTVI_NO_INTERPRETER = -10, FASTVI_PYTHON_ERROR = -11, FASTVI_NO_PROBLEM = -12
        enumerator :: FASTVI_CHANGING_M = 1, FASTVI_CHANGING_ROWS = 2
    end enum

    type, bind(c) :: fastvi_matrix
        type(c_ptr) :: values = c_null_ptr, indptr = c_null_ptr, indices = c_null_ptr
    end type

    type, bind(c) :: fastvi_problem
        integer(c_size_t) :: size = 0
        integer(c_int64_t) :: n = 0
        type(fastvi_matrix) :: M = fastvi_matrix()
        type(c_ptr) :: q = c_null_ptr
        type(c_funptr) :: f = c_null_funptr, jac = c_null_funptr
        type(fastvi_matrix) :: jac_sparsity = fastvi_matrix()
        type(c_ptr) :: data = c_null_ptr, lower = c_null_ptr, upper = c_null_ptr
        integer(c_int64_t) :: m_eq = 0
        type(fastvi_matrix) :: A_eq = fastvi_matrix()
        type(c_ptr) :: b_eq = c_null_ptr
        integer(c_int64_t) :: m_ub = 0
        type(fastvi_matrix) :: A_ub = fastvi_matrix()
        type(c_ptr) :: b_ub = c_null_ptr
        integer(c_int64_t) :: cones = 0
        type(c_ptr) :: cone_starts = c_null_ptr, cone_sizes = c_null_ptr, cone_slopes = c_null_ptr
    end type

    type, bind(c) :: fastvi_options
        integer(c_size_t) :: size = 0
        type(c_ptr) :: method = c_null_ptr  ! to characters that end in c_null_char
        real(c_double) :: tol = 0, time_limit = 0
        integer(c_int64_t) :: max_iter = 0, threads = 0, flags = 0
    end type

    type, bind(c) :: fastvi_data
        integer(c_size_t) :: size = 0
        type(c_ptr) :: q = c_null_ptr, b_eq = c_null_ptr, b_ub = c_null_ptr
        type(c_ptr) :: lower = c_null_ptr, upper = c_null_ptr, M = c_null_ptr
        type(c_ptr) :: A_eq = c_null_ptr, A_ub = c_null_ptr, mu = c_null_ptr
    end type

    type, bind(c) :: fastvi_shape
        integer(c_size_t) :: size = 0
        integer(c_int64_t) :: n = 0, m_eq = 0, m_ub = 0, M_entries = 0, A_eq_entries = 0, A_ub_entries = 0
    end type

    type, bind(c) :: fastvi_info
        integer(c_size_t) :: size = 0
        integer(c_int64_t) :: status = 0
        real(c_double) :: residual = 0
        integer(c_int64_t) :: nit = 0, nfev = 0
    end type

    type, bind(c) :: fastvi_capacity
        integer(c_size_t) :: size = 0
        integer(c_int64_t) :: n = 0, m = 0, entries = 0, factor_entries = 0
    end type

    type, bind(c) :: fastvi_contact
        integer(c_size_t) :: size = 0
        integer(c_int64_t) :: contacts = 0, dimension = 0
        type(c_ptr) :: mu = c_null_ptr
        type(fastvi_matrix) :: W = fastvi_matrix()
        type(c_ptr) :: q = c_null_ptr
        integer(c_int64_t) :: dofs = 0
        type(fastvi_matrix) :: M = fastvi_matrix(), H = fastvi_matrix()
        type(c_ptr) :: f = c_null_ptr
        type(c_ptr) :: w_global = c_null_ptr  ! C's w, which Fortran cannot tell from W
        integer(c_int64_t) :: relaxed = 0
    end type

    interface
        integer(c_int) function fastvi_destroy(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function

        integer(c_int) function fastvi_solve(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function

        integer(c_int) function fastvi_solve_from(solver, x, y, z) bind(c)
            import
            type(c_ptr), value :: solver
            real(c_double), intent(in) :: x(*)
            real(c_double), intent(in), optional :: y(*), z(*)
        end function

        integer(c_int) function fastvi_reset(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function

        integer(c_int) function fastvi_velocities(solver, u, v, error) bind(c)
            import
            type(c_ptr), value :: solver
            real(c_double), intent(inout), optional :: u(*), v(*), error
        end function

        integer(c_int) function fastvi_project_box(n, v, lower, upper, out) bind(c)
            import
            integer(c_int64_t), value :: n
            real(c_double), intent(in) :: v(*), lower(*), upper(*)
            real(c_double), intent(inout) :: out(*)
        end function

        integer(c_int) function fastvi_project_orthant(n, v, out) bind(c)
            import
            integer(c_int64_t), value :: n
            real(c_double), intent(in) :: v(*)
            real(c_double), intent(inout) :: out(*)
        end function

        integer(c_int) function fastvi_project_simplex(n, v, total, out) bind(c)
            import
            integer(c_int64_t), value :: n
            real(c_double), intent(in) :: v(*)
            real(c_double), value :: total
            real(c_double), intent(inout) :: out(*)
        end function

        integer(c_int) function fastvi_project_simplices(count, v, sizes, totals, out) bind(c)
            import
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: v(*), totals(*)
            integer(c_int64_t), intent(in) :: sizes(*)
            real(c_double), intent(inout) :: out(*)
        end function

        integer(c_int) function fastvi_project_ball(n, v, center, radius, out) bind(c)
            import
            integer(c_int64_t), value :: n
            real(c_double), intent(in) :: v(*), center(*)
            real(c_double), value :: radius
            real(c_double), intent(inout) :: out(*)
        end function

        integer(c_int) function fastvi_project_cone(n, v, slope, out) bind(c)
            import
            integer(c_int64_t), value :: n
            real(c_double), intent(in) :: v(*)
            real(c_double), value :: slope
            real(c_double), intent(inout) :: out(*)
        end function
    end interface

contains

    ! Returns FASTVI_OK, or FASTVI_NO_INTERPRETER with the cause in `why`.
    integer(c_int) function fastvi_start(why) result(code)
        character(*), intent(out) :: why
        interface
            type(c_ptr) function c_start(version, why, why_size) bind(c, name="fastvi_start_version")
                import
                integer(c_int64_t), value :: version
                character(kind=c_char), intent(out) :: why(*)
                integer(c_size_t), value :: why_size
            end function
        end interface
        code = FASTVI_NO_INTERPRETER
        if (c_associated(c_start(FASTVI_API_VERSION, why, len(why, c_size_t)))) code = FASTVI_OK
        call terminated(why)
    end function

    function fastvi_message(code) result(text)
        integer(c_int), intent(in) :: code
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_message(code) bind(c, name="fastvi_message")
                import
                integer(c_int), value :: code
            end function
        end interface
        text = text_at(c_message(code))
    end function

    function fastvi_detail(solver) result(text)
        type(c_ptr), intent(in) :: solver
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_detail(solver) bind(c, name="fastvi_detail")
                import
                type(c_ptr), value :: solver
            end function
        end interface
        text = text_at(c_detail(solver))
    end function

    integer(c_int) function fastvi_create(problem, options, solver, why) result(code)
        type(fastvi_problem), value :: problem
        type(fastvi_options), value :: options
        type(c_ptr), intent(out) :: solver
        character(*), intent(out) :: why
        interface
            integer(c_int) function c_create(problem, options, solver, why, why_size) &
                    bind(c, name="fastvi_create")
                import
                type(fastvi_problem), intent(in) :: problem
                type(fastvi_options), intent(in) :: options
                type(c_ptr), intent(out) :: solver
                character(kind=c_char), intent(out) :: why(*)
                integer(c_size_t), value :: why_size
            end function
        end interface
        problem%size = c_sizeof(problem)
        options%size = c_sizeof(options)
        code = c_create(problem, options, solver, why, len(why, c_size_t))
        call terminated(why)
    end function

    integer(c_int) function fastvi_reserve(capacity, options, solver, why) result(code)
        type(fastvi_capacity), value :: capacity
        type(fastvi_options), value :: options
        type(c_ptr), intent(out) :: solver
        character(*), intent(out) :: why
        interface
            integer(c_int) function c_reserve(capacity, options, solver, why, why_size) &
                    bind(c, name="fastvi_reserve")
                import
                type(fastvi_capacity), intent(in) :: capacity
                type(fastvi_options), intent(in) :: options
                type(c_ptr), intent(out) :: solver
                character(kind=c_char), intent(out) :: why(*)
                integer(c_size_t), value :: why_size
            end function
        end interface
        capacity%size = c_sizeof(capacity)
        options%size = c_sizeof(options)
        code = c_reserve(capacity, options, solver, why, len(why, c_size_t))
        call terminated(why)
    end function

    integer(c_int) function fastvi_load(solver, problem) result(code)
        type(c_ptr), intent(in) :: solver
        type(fastvi_problem), value :: problem
        interface
            integer(c_int) function c_load(solver, problem) bind(c, name="fastvi_load")
                import
                type(c_ptr), value :: solver
                type(fastvi_problem), intent(in) :: problem
            end function
        end interface
        problem%size = c_sizeof(problem)
        code = c_load(solver, problem)
    end function

    integer(c_int) function fastvi_load_contact(solver, contact) result(code)
        type(c_ptr), intent(in) :: solver
        type(fastvi_contact), value :: contact
        interface
            integer(c_int) function c_load_contact(solver, contact) bind(c, name="fastvi_load_contact")
                import
                type(c_ptr), value :: solver
                type(fastvi_contact), intent(in) :: contact
            end function
        end interface
        contact%size = c_sizeof(contact)
        code = c_load_contact(solver, contact)
    end function

    integer(c_int) function fastvi_get_shape(solver, shape) result(code)
        type(c_ptr), intent(in) :: solver
        type(fastvi_shape), intent(out) :: shape
        interface
            integer(c_int) function c_get_shape(solver, shape) bind(c, name="fastvi_get_shape")
                import
                type(c_ptr), value :: solver
                type(fastvi_shape), intent(inout) :: shape
            end function
        end interface
        shape%size = c_sizeof(shape)
        code = c_get_shape(solver, shape)
    end function

    integer(c_int) function fastvi_update(solver, data) result(code)
        type(c_ptr), intent(in) :: solver
        type(fastvi_data), value :: data
        interface
            integer(c_int) function c_update(solver, data) bind(c, name="fastvi_update")
                import
                type(c_ptr), value :: solver
                type(fastvi_data), intent(in) :: data
            end function
        end interface
        data%size = c_sizeof(data)
        code = c_update(solver, data)
    end function

    integer(c_int) function fastvi_result(solver, x, y, z, info) result(code)
        type(c_ptr), intent(in) :: solver
        real(c_double), intent(inout), optional :: x(*), y(*), z(*)
        type(fastvi_info), intent(out), optional :: info
        interface
            integer(c_int) function c_result(solver, x, y, z, info) bind(c, name="fastvi_result")
                import
                type(c_ptr), value :: solver
                real(c_double), intent(inout), optional :: x(*), y(*), z(*)
                type(fastvi_info), intent(inout), optional :: info
            end function
        end interface
        if (present(info)) info%size = c_sizeof(info)
        code = c_result(solver, x, y, z, info)
    end function

    ! Replaces C's terminator, and all after it, by blanks.
    subroutine terminated(text)
        character(*), intent(inout) :: text
        if (index(text, c_null_char) > 0) text(index(text, c_null_char):) = ""
    end subroutine

    function text_at(address) result(text)
        type(c_ptr), intent(in) :: address
        character(:), allocatable :: text
        character(kind=c_char), pointer :: letters(:)
        integer :: length
        call c_f_pointer(address, letters, [huge(length)])
        length = 0
        do while (letters(length + 1) /= c_null_char)
            length = length + 1
        end do
        allocate (character(length) :: text)
        text = transfer(letters(:length), text)
    end function
end module
