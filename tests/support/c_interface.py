"""fastvi.h, restated for ctypes. Compiled programs depend on this layout: only append."""

import ctypes as C

import numpy as np
import scipy.sparse

import fastvi.capi

OK, MAX_ITER, TIME_LIMIT, STALLED, DIVERGED, EVALUATION_ERROR = range(6)
NULL_ARGUMENT, INVALID, NOT_FINITE, EMPTY_SET, NOT_UPDATABLE, BUSY, NO_RESULT, STRUCT_SIZE = range(-1, -9, -1)
NO_MEMORY, NO_PROBLEM = -9, -12
CHANGING_M, CHANGING_ROWS = 1, 2

P, I64, D, SIZE = C.c_void_p, C.c_int64, C.c_double, C.c_size_t
Function = C.CFUNCTYPE(C.c_int, I64, C.POINTER(D), C.POINTER(D), P)


def structure(**fields):
    return type("Structure", (C.Structure,), {"_fields_": list(fields.items())})


def call(*arguments, result=C.c_int):
    return C.CFUNCTYPE(result, *arguments)  # releases the GIL


Matrix = structure(values=P, indptr=P, indices=P)
Problem = structure(
    size=SIZE, n=I64, M=Matrix, q=P, f=Function, jac=Function, jac_sparsity=Matrix, data=P, lower=P, upper=P,
    m_eq=I64, A_eq=Matrix, b_eq=P, m_ub=I64, A_ub=Matrix, b_ub=P,
    cones=I64, cone_starts=P, cone_sizes=P, cone_slopes=P,
)  # fmt: skip
Options = structure(size=SIZE, method=C.c_char_p, tol=D, time_limit=D, max_iter=I64, threads=I64, flags=I64)
Data = structure(size=SIZE, q=P, b_eq=P, b_ub=P, lower=P, upper=P, M=P, A_eq=P, A_ub=P, mu=P)
Shape = structure(size=SIZE, n=I64, m_eq=I64, m_ub=I64, M_entries=I64, A_eq_entries=I64, A_ub_entries=I64)
Info = structure(size=SIZE, status=I64, residual=D, nit=I64, nfev=I64)
Capacity = structure(size=SIZE, n=I64, m=I64, entries=I64, factor_entries=I64)
Contact = structure(
    size=SIZE, contacts=I64, dimension=I64, mu=P, W=Matrix, q=P, dofs=I64, M=Matrix, H=Matrix, f=P, w=P,
    relaxed=I64,
)  # fmt: skip
Table = structure(
    version=I64,
    message=call(C.c_int, result=C.c_char_p),
    detail=call(P, result=C.c_char_p),
    create=call(P, P, P, P, SIZE),
    borrow=call(P, I64, P, P, SIZE),
    destroy=call(P),
    shape=call(P, P),
    update=call(P, P),
    solve=call(P),
    solve_from=call(P, P, P, P),
    reset=call(P),
    result=call(P, P, P, P, P),
    project_box=call(I64, P, P, P, P),
    project_orthant=call(I64, P, P),
    project_simplex=call(I64, P, D, P),
    project_simplices=call(I64, P, P, P, P),
    project_ball=call(I64, P, P, D, P),
    project_cone=call(I64, P, D, P),
    reserve=call(P, P, P, P, SIZE),
    load=call(P, P),
    load_contact=call(P, P),
    velocities=call(P, P, P, P),
)

_INTEGERS = ("cone_starts", "cone_sizes")
_pointer_of = C.PYFUNCTYPE(P, C.py_object, C.c_char_p)(("PyCapsule_GetPointer", C.pythonapi))
api = Table.from_address(_pointer_of(fastvi.capi._table, b"fastvi.capi._table"))
RESERVE = api.reserve


def pointer(values, dtype=float):
    """It keeps its array alive."""
    return None if values is None else np.ascontiguousarray(values, dtype).ctypes.data_as(P)


def filled(kind, **fields):
    """A structure with its size set, which keeps its arrays alive. CSR may come as its three arrays."""
    made, types = kind(size=C.sizeof(kind)), dict(kind._fields_)
    made.kept = []
    for name, value in fields.items():
        if types[name] is Matrix:
            if scipy.sparse.issparse(value):
                value = value.data, value.indptr, value.indices
            parts = value if isinstance(value, tuple) else (value,)
            made.kept.append([pointer(part, I64 if k else float) for k, part in enumerate(parts)])
            value = Matrix(*made.kept[-1])
        elif types[name] is P and not isinstance(value, int):
            made.kept.append(value := pointer(value, I64 if name in _INTEGERS else float))
        setattr(made, name, value)
    return made


def function(body):
    """`body(x)` returns the values, or None to fail."""

    def compiled(n, x, out, data):
        values = body(np.array(x[:n]))
        for k, value in enumerate(() if values is None else np.ravel(values)):
            out[k] = value
        return values is None

    return Function(compiled)


class Refused(Exception):
    """Its arguments are the code and the cause."""


class Handle:
    def __init__(self, opener, *arguments):
        self.pointer, why = P(1), C.create_string_buffer(300)
        if code := opener(*arguments, C.byref(self.pointer), why, len(why)):
            assert self.pointer.value is None
            raise Refused(code, why.value.decode())
        self.arguments, self.shape = arguments, filled(Shape)
        assert api.shape(self.pointer, C.byref(self.shape)) == (NO_PROBLEM if opener is RESERVE else OK)

    def load(self, **problem):
        return self._loaded(api.load(self.pointer, C.byref(filled(Problem, **problem))))

    def load_contact(self, **contact):
        return self._loaded(api.load_contact(self.pointer, C.byref(filled(Contact, **contact))))

    def _loaded(self, code):
        if code == OK:
            assert api.shape(self.pointer, C.byref(self.shape)) == OK
        return code

    def update(self, **data):
        return api.update(self.pointer, C.byref(filled(Data, **data)))

    def solve(self, x=None, y=None, z=None):
        if x is None:
            return api.solve(self.pointer)
        return api.solve_from(self.pointer, pointer(x), pointer(y), pointer(z))

    def result(self):
        info = filled(Info)
        info.x, info.y, info.z = w = [np.empty(k) for k in (self.shape.n, self.shape.m_eq, self.shape.m_ub)]
        assert api.result(self.pointer, *map(pointer, w), C.byref(info)) == OK
        return info

    def __del__(self, destroy=api.destroy):
        destroy(self.pointer)


def create(options=None, **problem):
    chosen = None if options is None else C.byref(filled(Options, **options))
    return Handle(api.create, C.byref(filled(Problem, **problem)), chosen)


def borrow(solver, flags=0):
    return Handle(api.borrow, id(solver), flags)


def reserve(options=None, **capacity):
    chosen = None if options is None else C.byref(filled(Options, **options))
    return Handle(RESERVE, C.byref(filled(Capacity, **capacity)), chosen)
