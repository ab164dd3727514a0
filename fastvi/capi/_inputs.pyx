"""From the structures of fastvi.h to Python objects, which own their memory."""

from cpython.pycapsule cimport PyCapsule_New, PyCapsule_SetContext
from libc.stdint cimport int64_t

import numpy as np
from scipy import LowLevelCallable
from scipy.sparse import csr_array

from fastvi._core.base cimport Index, to_array
from fastvi.capi cimport fastvi_function, fastvi_matrix
from fastvi.capi._checks cimport CAUSE_SIZE, check_problem, is_sparse


class Refusal(ValueError):
    """Bad input that has a return code of its own."""

    def __init__(self, code, text):
        super().__init__(text)
        self.code = code


cdef object integers(const int64_t* values, Index size):
    cdef Index k
    cdef int[::1] out = np.empty(size, np.intc)
    for k in range(size):
        out[k] = <int>values[k]
    return out.base


cdef object with_pattern(const fastvi_matrix* given, const double* values, Index rows, Index cols):
    """If `values` is NULL, they are all one."""
    cdef Index count = given.indptr[rows]
    data = np.ones(count) if values == NULL else to_array(values, count)
    return csr_array((data, integers(given.indices, count), integers(given.indptr, rows + 1)), (rows, cols))


cdef object matrix(const fastvi_matrix* given, Index rows, Index cols):
    if is_sparse(given):
        return with_pattern(given, given.values, rows, cols)
    return to_array(given.values, rows * cols).reshape(rows, cols)


cdef object function(fastvi_function pointer, void* data):
    capsule = PyCapsule_New(<void*>pointer, "int (int64_t, const double *, double *, void *)", NULL)
    PyCapsule_SetContext(capsule, data)
    return LowLevelCallable(capsule)


cdef dict read_operator(const fastvi_problem* given, Index n):
    if given.f == NULL:
        return {"M": matrix(&given.M, n, n), "q": to_array(given.q, n)}
    parts = {"f": function(given.f, given.data)}
    if given.jac != NULL:
        parts["jac"] = function(given.jac, given.data)
    if is_sparse(&given.jac_sparsity):
        parts["jac_sparsity"] = with_pattern(&given.jac_sparsity, NULL, n, n)
    return parts


cdef dict read_rows(Index m, const fastvi_matrix* A, const double* b, Index n, str kind):
    return {f"A_{kind}": matrix(A, m, n), f"b_{kind}": to_array(b, m)} if m else {}


cdef tuple read_cones(const fastvi_problem* given):
    cdef Index count = given.cones
    slopes = np.ones(count) if given.cone_slopes == NULL else to_array(given.cone_slopes, count)
    return integers(given.cone_starts, count), integers(given.cone_sizes, count), slopes


cdef dict read_problem(const fastvi_problem* problem):
    """The arguments of a Problem, with M and q for an affine f, and with bounds and cones for its domain."""
    cdef char cause[CAUSE_SIZE]
    cdef int code = check_problem(problem, cause)
    if code:
        raise Refusal(code, cause.decode())
    cdef Index n = problem.n
    return {
        **read_operator(problem, n),
        "lower": np.full(n, -np.inf) if problem.lower == NULL else to_array(problem.lower, n),
        "upper": np.full(n, np.inf) if problem.upper == NULL else to_array(problem.upper, n),
        "cones": read_cones(problem) if problem.cones else None,
        **read_rows(problem.m_eq, &problem.A_eq, problem.b_eq, n, "eq"),
        **read_rows(problem.m_ub, &problem.A_ub, problem.b_ub, n, "ub"),
    }


cdef dict read_options(const fastvi_options* options):
    chosen = {
        "method": None if options.method == NULL else options.method.decode("utf-8", "replace"),
        "tol": options.tol,
        "time_limit": options.time_limit,
        "max_iter": options.max_iter,
        "threads": options.threads,
    }
    return {name: value for name, value in chosen.items() if value}
