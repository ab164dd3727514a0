"""The benchmarks' nonlinear problems."""

from benchmarks.suite.field_problems import path_flows
from benchmarks.suite.nonlinear_problems import ROWS, cubic_with_rows, dense_map, oligopoly, reaction

__all__ = ["ROWS", "cubic_with_rows", "dense_map", "oligopoly", "path_flows", "reaction"]
