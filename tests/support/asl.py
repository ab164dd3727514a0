"""The AMPL Solver Library, through the benchmarks' probe. Tests that need it skip without FASTVI_ASL."""

import pytest

from benchmarks.asl import PREFIX, evaluate, hessian, write_binary

__all__ = ["evaluate", "hessian", "needed", "write_binary"]

needed = pytest.mark.skipif(not PREFIX, reason="FASTVI_ASL does not name the AMPL Solver Library's prefix")
