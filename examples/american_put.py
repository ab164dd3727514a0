"""The price of an American put, with a solve at every time step inside Numba's @njit.

Implicit Euler turns each step of Black and Scholes's equation into an LCP: the option's value is at least its
payoff, and obeys the equation wherever it is more. Numba calls libfastvi's plain functions through ctypes.
"""

import ctypes
from ctypes import c_char_p, c_size_t, c_uint64, c_void_p

import numba
import numpy as np
import scipy.sparse

import fastvi as fv

STRIKE, RATE, VOLATILITY, YEARS = 100.0, 0.04, 0.3, 1.0
PRICES, STEPS = np.linspace(0, 400, 801), 1000

library = ctypes.CDLL(fv.get_library())
library.fastvi_start.argtypes, library.fastvi_start.restype = [c_char_p, c_size_t], c_void_p
library.fastvi_borrow.argtypes = [ctypes.py_object, c_uint64, c_void_p, c_char_p, c_size_t]
library.fastvi_message.restype = c_char_p
update, solve, result = library.fastvi_update, library.fastvi_solve, library.fastvi_result
update.argtypes, solve.argtypes, result.argtypes = [c_void_p] * 2, [c_void_p], [c_void_p] * 5

# The first fields of the structure fastvi_data. Those that its size leaves out stay as they are.
DATA = np.dtype([("size", np.uintp), ("q", np.uintp)])
DATA_SIZE = DATA.itemsize


@numba.njit(nogil=True)
def step_back(handle: int, values: np.ndarray, steps: int) -> int:
    """Take the values from expiry to today, in place. Returns fastvi's code."""
    data = np.zeros(1, DATA)
    data[0].size, data[0].q = DATA_SIZE, values.ctypes.data
    for _ in range(steps):
        values *= -1  # f(x) = Mx - values, and update copies q
        code = update(handle, data.ctypes) or solve(handle) or result(handle, values.ctypes, 0, 0, 0)
        if code:
            return code
    return 0


def put_values() -> np.ndarray:
    k, step = np.arange(PRICES.size), YEARS / STEPS
    diffusion, drift = step * (VOLATILITY * k) ** 2 / 2, step * RATE * k / 2
    diagonals = [(drift - diffusion)[1:], 1 + step * RATE + 2 * diffusion, -(drift + diffusion)[:-1]]
    M = scipy.sparse.diags_array(diagonals, offsets=[-1, 0, 1])
    payoff = np.maximum(STRIKE - PRICES, 0)
    solver = fv.Solver(fv.Problem(fv.Affine(M, -payoff), fv.Box(payoff, np.inf)), tol=1e-9)

    handle, why = c_void_p(), ctypes.create_string_buffer(300)
    started = library.fastvi_start(why, len(why))
    if not started or library.fastvi_borrow(solver, 0, ctypes.byref(handle), why, len(why)):
        raise RuntimeError(why.value.decode())
    values = payoff.copy()
    code = step_back(handle.value, values, STEPS)
    library.fastvi_destroy(handle)
    if code:
        raise RuntimeError(library.fastvi_message(code).decode())
    return values


if __name__ == "__main__":
    values = put_values()
    for price in (60, 80, 100, 120):
        print(f"With the stock at {price}, the put is worth {np.interp(price, PRICES, values):.4f}")
