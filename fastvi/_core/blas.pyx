"""Every call to BLAS. Matrices here are column-major.

The routines are those of `scipy.linalg.cython_blas`, whose integers (`blas_int`) have 32 or 64 bits,
depending on how SciPy was built. A `cimport` would fix one width when fastvi is compiled. So the routines'
addresses and the width are read from the SciPy that is present at run time, and one wheel serves both kinds.

BLAS checks no alignment, and wants a stride of at least 1 even for an empty matrix.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t

import re

from scipy.linalg import cython_blas

# BLAS takes its integers by address, and reads the member that has its width.
cdef union Integer:
    int32_t narrow
    int64_t wide

ctypedef const char* Mode
ctypedef const Integer* Size
ctypedef const double* Read
ctypedef void (*Gemv)(Mode, Size, Size, Read, Read, Size, Read, Size, Read, double*, Size) noexcept nogil
ctypedef void (*Gemm)(
    Mode, Mode, Size, Size, Size, Read, Read, Size, Read, Size, Read, double*, Size
) noexcept nogil
ctypedef void (*Syrk)(Mode, Mode, Size, Size, Read, Read, Size, Read, double*, Size) noexcept nogil

# How SciPy's signatures spell a character, an integer and a double.
SPELLINGS = {"c": r"char", "i": r"(int|int64_t|\w*blas_int)", "d": r"(double|\w*_d)"}


cdef void* routine(str name, kinds) except NULL:
    """The address of a routine, which must take pointers to these kinds of value."""
    capsule = cython_blas.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    expected = r"void \(" + ", ".join([SPELLINGS[kind] + r" \*" for kind in kinds]) + r"\)"
    if not re.fullmatch(expected, signature.decode()):
        raise ImportError(f"fastvi cannot call this SciPy's {name}, whose signature is {signature.decode()}")
    return PyCapsule_GetPointer(capsule, signature)


cdef Gemv dgemv = <Gemv>routine("dgemv", "ciiddididdi")
cdef Gemm dgemm = <Gemm>routine("dgemm", "cciiiddididdi")
cdef Syrk dsyrk = <Syrk>routine("dsyrk", "cciiddiddi")

# SciPy spells its 32-bit integers "int", so that modules compiled before `blas_int` existed keep working.
cdef bint NARROW = b", int *" in <bytes>PyCapsule_GetName(cython_blas.__pyx_capi__["dgemv"])


cdef inline Integer integer(Index value) noexcept nogil:
    """On a little-endian processor both members get the value, so there the width cannot be mistaken."""
    cdef Integer result
    result.wide = value
    if NARROW:
        result.narrow = <int32_t>value
    return result


cdef void gemv(
    bint transpose, Index rows, Index cols, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil:
    """out += scale * (a.T if transpose else a) @ x"""
    cdef Integer m = integer(rows), n = integer(cols), lda = integer(stride), unit = integer(1)
    cdef double one = 1
    cdef char mode = c"T" if transpose else c"N"
    dgemv(&mode, &m, &n, &scale, a, &lda, x, &unit, &one, out, &unit)


cdef void subtract_gemm(
    bint transpose, Index rows, Index cols, Index depth, const double* a, Index a_stride,
    const double* b, Index b_stride, double* c, Index c_stride,
) noexcept nogil:
    """c -= a @ (b.T if transpose else b)"""
    cdef Integer m = integer(rows), n = integer(cols), k = integer(depth)
    cdef Integer lda = integer(a_stride), ldb = integer(b_stride), ldc = integer(c_stride)
    cdef double one = 1, minus = -1
    cdef char plain = c"N", mode = c"T" if transpose else c"N"
    dgemm(&plain, &mode, &m, &n, &k, &minus, a, &lda, b, &ldb, &one, c, &ldc)


cdef void subtract_syrk(
    Index size, Index depth, const double* a, Index a_stride, double* c, Index c_stride
) noexcept nogil:
    """c -= np.tril(a @ a.T)"""
    cdef Integer n = integer(size), k = integer(depth), lda = integer(a_stride), ldc = integer(c_stride)
    cdef double one = 1, minus = -1
    cdef char lower = c"L", plain = c"N"
    dsyrk(&lower, &plain, &n, &k, &minus, a, &lda, &one, c, &ldc)
