"""`load_contact` and `velocities` of fastvi.h. They never take the GIL."""

from cpython.object cimport PyObject
from libc.stdint cimport INT32_MAX

from fastvi cimport capi as c
from fastvi._core.base cimport Index, Workspace
from fastvi._core.contact.coulomb cimport Contacts, Coulomb
from fastvi._core.contact.fclib cimport error_at
from fastvi._core.contact.mass cimport LOADED, NOT_DEFINITE, Loading
from fastvi._core.engine.contact_loader cimport ContactLoader
from fastvi._core.engine.session cimport Session
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.matrices.loaded cimport Entries
from fastvi.capi._checks cimport (
    check_count, check_matrix, check_vector, copy_compressed, copy_vector, entries_in, is_sparse, read_struct,
)
from fastvi.capi._handles cimport Handle, adopt, enter, enter_to_load, leave, lose_problem, message, refuse
from fastvi.capi._projections cimport check_slopes


cdef extern from * nogil:
    const void* type_of "Py_TYPE" (PyObject* value)

cdef const void* LAW_TYPE = <void*>Coulomb
cdef const char* NOT_DEFINITE_CAUSE = "M is not positive definite, and the handle now holds no problem"
cdef const char* CANNOT_SWEEP = "gauss-seidel needs an M of small blocks, and the handle now holds no problem"


cdef int load_contact(c.fastvi_solver* solver, const c.fastvi_contact* problem) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter_to_load(handle) or leave(handle, take_contact(handle, problem))


cdef int take_contact(Handle* handle, const c.fastvi_contact* given) noexcept nogil:
    cdef c.fastvi_contact problem
    if given == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "contact is NULL")
    if not read_struct(given, &problem, sizeof(problem)):
        return refuse(handle, c.FASTVI_STRUCT_SIZE, "contact has a wrong size or unknown fields")
    if handle.in_contact == NULL:
        return refuse(handle, c.FASTVI_INVALID, "the method that this handle was given cannot load contacts")
    return check_sizes(handle, &problem) or check_data(handle, &problem) or load_checked(
        handle, <ContactLoader>handle.in_contact, &problem
    )


cdef inline bint is_given(const c.fastvi_matrix* matrix) noexcept nogil:
    return matrix.values != NULL or is_sparse(matrix)


cdef int check_sizes(Handle* handle, const c.fastvi_contact* problem) noexcept nogil:
    cdef int code = check_count(problem.contacts, 0, "contacts", handle.cause)
    code = code or check_count(problem.dofs, 0, "dofs", handle.cause)
    if code:
        return refuse(handle, code, handle.cause)
    if not 2 <= problem.dimension <= 3:
        return refuse(handle, c.FASTVI_INVALID, "dimension must be 2 or 3")
    if problem.dofs and (is_given(&problem.W) or problem.q != NULL):
        return refuse(handle, c.FASTVI_INVALID, "give either W and q, or dofs, M, H and f, but not both")
    if not problem.dofs and (is_given(&problem.M) or is_given(&problem.H) or problem.f or problem.w):
        return refuse(handle, c.FASTVI_INVALID, "M, H, f or w is given, but dofs is zero")
    cdef double n = problem.contacts * problem.dimension, rows = problem.dofs or n
    cdef bint square_is_dense = not is_sparse(&problem.M if problem.dofs else &problem.W)
    cdef bint H_is_dense = problem.dofs and not is_sparse(&problem.H)
    if max(n + problem.dofs, square_is_dense * rows * rows, H_is_dense * rows * n) > INT32_MAX:
        return refuse(handle, c.FASTVI_INVALID, "there are over 2147483647 unknowns, or entries of a matrix")
    return c.FASTVI_OK


cdef int check_data(Handle* handle, const c.fastvi_contact* problem) noexcept nogil:
    cdef Index n = problem.contacts * problem.dimension, dofs = problem.dofs
    cdef char* cause = handle.cause
    cdef int code = check_vector(problem.mu, problem.contacts, "mu", cause)
    if dofs:
        code = (
            code or check_matrix(&problem.M, dofs, dofs, "M", cause)
            or check_matrix(&problem.H, dofs if n else 0, n, "H", cause)
            or check_vector(problem.f, dofs, "f", cause)
            or check_vector(problem.w, n if problem.w else 0, "w", cause)
        )
    else:
        code = code or check_matrix(&problem.W, n, n, "W", cause) or check_vector(problem.q, n, "q", cause)
    if code:
        return refuse(handle, code, cause)
    code = check_slopes(problem.mu, problem.contacts)
    return refuse(handle, code, "each entry of mu must lie in [0, 1e150)") if code else c.FASTVI_OK


cdef int load_checked(Handle* handle, ContactLoader loader, c.fastvi_contact* problem) noexcept nogil:
    cdef Index n = problem.contacts * problem.dimension, dofs = problem.dofs
    if not n:  # H has no columns, and nothing of it is read
        problem.H = c.fastvi_matrix(NULL, NULL, NULL)
    cdef double entries = entries_in(&problem.M, dofs, dofs) + entries_in(&problem.H, dofs, n)
    if not loader.make_room(n, dofs, entries if dofs else entries_in(&problem.W, n, n)):
        return refuse(handle, c.FASTVI_NO_MEMORY, "the problem exceeds the capacity, and memory has run out")
    loader.data.rewind()
    cdef Contacts data = copy_contact(problem, loader.data)
    if loader.data.exhausted:
        return lose_problem(handle)
    cdef Loading loading = loader.load(data)
    cdef bint unsuited = loading == LOADED and n and loader.only_sweeps and not loader.law.can_sweep()
    if loading == NOT_DEFINITE or unsuited:
        lose_problem(handle)
        return refuse(handle, c.FASTVI_INVALID, CANNOT_SWEEP if unsuited else NOT_DEFINITE_CAUSE)
    if loading != LOADED:
        return lose_problem(handle)
    adopt(handle, <PyObject*>loader.session if n else <PyObject*>NULL)
    handle.law = <PyObject*>loader.law
    return c.FASTVI_OK


cdef Compressed copy_rows(
    const c.fastvi_matrix* matrix, Index rows, Index cols, Workspace data
) noexcept nogil:
    cdef Entries copied = copy_compressed(matrix, rows, cols, data)
    return Compressed(rows, copied.starts, copied.indices, copied.values)


cdef Contacts copy_contact(const c.fastvi_contact* problem, Workspace data) noexcept nogil:
    cdef Contacts out
    cdef Index n = problem.contacts * problem.dimension, dofs = problem.dofs
    out.count, out.dimension, out.relaxed = problem.contacts, problem.dimension, problem.relaxed != 0
    out.mu, out.is_global = copy_vector(problem.mu, out.count, 0, data), dofs > 0
    out.matrix = copy_rows(&problem.M if dofs else &problem.W, dofs or n, dofs or n, data)
    out.free = copy_vector(problem.w if dofs else problem.q, n, 0, data)
    out.H, out.f = copy_rows(&problem.H, dofs, n, data), copy_vector(problem.f, dofs, 0, data)
    return out


cdef int velocities(c.fastvi_solver* solver, double* u, double* v, double* error) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, write_velocities(handle, u, v, error))


cdef int write_velocities(Handle* handle, double* u, double* v, double* error) noexcept nogil:
    cdef PyObject* law = handle.law
    if handle.session != NULL:  # a borrowed solver's operator changes whenever Python rebuilds its engine
        law = <PyObject*>(<Session>handle.session).engine.model.f
    if law == NULL or type_of(law) != LAW_TYPE:
        return refuse(handle, c.FASTVI_INVALID, "velocities needs a contact problem")
    if not handle.has_result or (<Coulomb>law).loading != LOADED:
        return refuse(handle, c.FASTVI_NO_RESULT, message(c.FASTVI_NO_RESULT))
    if u != NULL:
        (<Coulomb>law).velocities(handle.w, NULL, (<Coulomb>law).data.count, u)
    if v != NULL and (<Coulomb>law).data.is_global:
        (<Coulomb>law).global_velocities(handle.w, v)
    if error != NULL:
        error[0] = error_at(<Coulomb>law, handle.w)
    return c.FASTVI_OK


cdef void add_contact(fastvi_api* table) noexcept nogil:
    table.load_contact, table.velocities = load_contact, velocities
