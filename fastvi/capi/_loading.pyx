"""`reserve` and `load` of fastvi.h: a handle that takes one problem after another."""

from cpython.object cimport PyObject
from libc.math cimport INFINITY

from fastvi cimport capi as c
from fastvi._core.base cimport Index, Workspace
from fastvi._core.engine.loader cimport Contents, Loader, Sizes
from fastvi._core.vectors cimport copy
from fastvi.capi._checks cimport (
    CAUSE_SIZE, check_count, check_problem, copy_matrix, copy_vector, entries_in, read_struct,
)
from fastvi.capi._handles cimport (
    Handle, adopt, begin, check_flags, enter_to_load, explain, leave, lose_problem, new_handle, refuse,
    take_options, translate,
)
from fastvi.capi._inputs cimport read_options

cdef object build_loaders


cdef int reserve(
    const c.fastvi_capacity* capacity, const c.fastvi_options* options, c.fastvi_solver** solver,
    char* why, size_t size,
) noexcept nogil:
    cdef c.fastvi_capacity known
    cdef c.fastvi_options chosen
    cdef char cause[CAUSE_SIZE]
    c.FASTVI_INIT(&known)
    cdef int code = begin(&known, solver, why, size) or take_options(options, &chosen, why, size)
    if code:
        return code
    if capacity != NULL and not read_struct(capacity, &known, sizeof(known)):
        return explain(c.FASTVI_STRUCT_SIZE, "capacity has a wrong size or unknown fields", why, size)
    if check_count(known.n, 0, "capacity.n", cause) or check_count(known.m, 0, "capacity.m", cause):
        return explain(c.FASTVI_INVALID, cause, why, size)
    if known.entries < 0 or known.factor_entries < 0:
        return explain(c.FASTVI_INVALID, "capacity.entries or capacity.factor_entries is negative", why, size)
    return make_reserved(&known, &chosen, solver, why, size)


cdef inline PyObject* pointer_to(loader) noexcept:
    return NULL if loader is None else <PyObject*>loader


cdef int make_reserved(
    const c.fastvi_capacity* capacity, const c.fastvi_options* options, c.fastvi_solver** solver,
    char* why, size_t size,
) noexcept with gil:
    cdef Handle* handle
    try:
        check_flags(options.flags)
        sizes = capacity.n, capacity.m, capacity.entries, capacity.factor_entries
        loaders = build_loaders(sizes, read_options(options))
        on_box, on_cones, in_contact = loaders
        handle = new_handle(loaders, 0)
    except BaseException as error:
        return translate(error, why, size)
    handle.on_box, handle.on_cones = pointer_to(on_box), pointer_to(on_cones)
    handle.in_contact, handle.loads = pointer_to(in_contact), True
    solver[0] = <c.fastvi_solver*>handle
    return c.FASTVI_OK


cdef int load(c.fastvi_solver* solver, const c.fastvi_problem* problem) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter_to_load(handle) or leave(handle, take_problem(handle, problem))


cdef int take_problem(Handle* handle, const c.fastvi_problem* given) noexcept nogil:
    cdef c.fastvi_problem problem
    if given == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "problem is NULL")
    if not read_struct(given, &problem, sizeof(problem)):
        return refuse(handle, c.FASTVI_STRUCT_SIZE, "problem has a wrong size or unknown fields")
    if problem.f != NULL:
        return refuse(handle, c.FASTVI_INVALID, "load takes M and q, but no function f; for that, use create")
    if not (problem.n or problem.m_eq or problem.m_ub or problem.cones):
        return adopt(handle, NULL)
    cdef int code = check_problem(&problem, handle.cause)
    if code:
        return refuse(handle, code, handle.cause)
    if handle.on_box == NULL:
        return refuse(handle, c.FASTVI_INVALID, "the method that this handle was given takes only contacts")
    if problem.cones and handle.on_cones == NULL:
        return refuse(handle, c.FASTVI_INVALID, "the method that this handle was given cannot take cones")
    return load_checked(handle, <Loader>(handle.on_cones if problem.cones else handle.on_box), &problem)


cdef int load_checked(Handle* handle, Loader loader, const c.fastvi_problem* problem) noexcept nogil:
    cdef Index n = problem.n
    cdef double entries = entries_in(&problem.M, n, n)
    entries += entries_in(&problem.A_eq, problem.m_eq, n) + entries_in(&problem.A_ub, problem.m_ub, n)
    if not loader.memory.make_room(Sizes(n, problem.m_eq + problem.m_ub, entries, 0)):
        return refuse(handle, c.FASTVI_NO_MEMORY, "the problem exceeds the capacity, and memory has run out")
    loader.memory.data.rewind()
    cdef Contents contents = copy_problem(problem, loader.memory.data)
    if loader.memory.data.exhausted or not loader.load(contents):
        return lose_problem(handle)
    adopt(handle, <PyObject*>loader.session)
    handle.loader = <PyObject*>loader
    return c.FASTVI_OK


cdef Contents copy_problem(const c.fastvi_problem* problem, Workspace data) noexcept nogil:
    cdef Contents out
    cdef Index k, n = problem.n, m_eq = problem.m_eq, m_ub = problem.m_ub
    out.M, out.q = copy_matrix(&problem.M, n, n, data), copy_vector(problem.q, n, 0, data)
    out.A, out.C = copy_matrix(&problem.A_eq, m_eq, n, data), copy_matrix(&problem.A_ub, m_ub, n, data)
    out.lower = copy_vector(problem.lower, n, -INFINITY, data)
    out.upper = copy_vector(problem.upper, n, INFINITY, data)
    out.rhs, out.cones = data.claim(m_eq + m_ub), problem.cones
    out.cone_starts, out.cone_sizes = <Index*>data.claim(out.cones), <Index*>data.claim(out.cones)
    out.cone_slopes = copy_vector(problem.cone_slopes, out.cones, 1, data)
    if not data.exhausted:
        copy(problem.b_eq, out.rhs, m_eq)
        copy(problem.b_ub, out.rhs + m_eq, m_ub)
        for k in range(out.cones):
            out.cone_starts[k], out.cone_sizes[k] = problem.cone_starts[k], problem.cone_sizes[k]
    return out


cdef void add_loading(fastvi_api* table, make_loaders) noexcept:
    global build_loaders
    build_loaders, table.reserve, table.load = make_loaders, reserve, load
