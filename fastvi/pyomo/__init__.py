"""Importing this module registers fastvi with Pyomo, as ``SolverFactory("fastvi")``.

It needs Pyomo, which comes with the `pyomo` extra. The solver runs in the same process, and takes the place
of ``SolverFactory("path")``.

Examples
--------
The price rises until the market clears.

>>> import pyomo.environ as pyo
>>> from pyomo.mpec import Complementarity, complements
>>> import fastvi.pyomo
>>> model = pyo.ConcreteModel()
>>> model.price = pyo.Var(initialize=1)
>>> model.market = Complementarity(expr=complements(model.price >= 0, 2 * model.price >= 18 / model.price))
>>> results = pyo.SolverFactory("fastvi").solve(model)
>>> pyo.check_optimal_termination(results), round(model.price.value, 6)
(True, 3.0)
"""

import importlib.util as _util

if _util.find_spec("pyomo") is None:
    raise ImportError("fastvi.pyomo needs Pyomo; install it with: pip install 'fastvi[pyomo]'")

from fastvi.pyomo._solver import diagnose

__all__ = ["diagnose"]
