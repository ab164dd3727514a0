"""Pyomo models as modellers write them, each with a check of its answer that does not use fastvi.

`CASES` maps a name to a function that builds the model, and to one that checks the values it then holds.
"""

from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity, complements
from scipy.integrate import solve_ivp

from tests.ampl import programmes
from tests.ampl.economy import cge, check_cge
from tests.ampl.programmes import violation

__all__ = ["CASES", "cge", "check_cge", "check_collocation", "collocation", "market", "violation"]


def _reactor(c, T, exp):
    """A cooled tank with an exothermic reaction, after Hicks and Ray (1971), in scaled units."""
    rate = 300 * exp(-5 / T) * c
    return (1 - c) / 20 - rate, (0.395 - T) / 20 + rate - 0.0663 * (T - 0.382)


def _oscillator(u, v, exp):
    """Van der Pol's equation."""
    return v, 2 * (1 - u**2) * v - u


def _boundary_layer(f, g, h, exp):
    """Blasius's equation, f''' + f f'' / 2 = 0."""
    return g, h, -f * h / 2


# The slopes, the length of the interval, the states' values at its two ends, and the constant first guess.
DYNAMICS = {
    "reactor": (_reactor, 40, {0: 0.5, 1: 0.7}, {}, 1.0),
    "oscillator": (_oscillator, 10, {0: 2.0, 1: 0.0}, {}, 1.0),
    "boundary_layer": (_boundary_layer, 15, {0: 0.0, 1: 0.0}, {1: 1.0}, 0.0),
}
BLASIUS_SHEAR = 0.332057336215  # f''(0), from Boyd (1999), "The Blasius function in the complex plane"


def collocation(kind="reactor", equations=10_000):
    """Radau collocation at three points in each element, with at least so many equations."""
    slopes, length, first, last, guess = DYNAMICS[kind]
    m = pyo.ConcreteModel(name=kind)
    m.t = ContinuousSet(bounds=(0, length))
    m.states = pyo.RangeSet(0, len(first) + len(last) - 1)
    m.x = pyo.Var(m.states, m.t, initialize=guess)
    m.dx = DerivativeVar(m.x, wrt=m.t)

    @m.Constraint(m.states, m.t)
    def motion(m, i, t):
        return m.dx[i, t] == slopes(*(m.x[k, t] for k in m.states), pyo.exp)[i]

    m.initial = pyo.Constraint(list(first), rule=lambda m, i: m.x[i, 0] == first[i])
    m.final = pyo.Constraint(list(last), rule=lambda m, i: m.x[i, length] == last[i])
    elements = -(-equations // (6 * len(m.states)))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3, scheme="LAGRANGE-RADAU")
    return m


def check_collocation(m):
    slopes, length, first, last, _ = DYNAMICS[m.name]
    start = [*first.values(), *[BLASIUS_SHEAR] * len(last)]
    times = list(m.t)
    exact = solve_ivp(
        lambda _, x: slopes(*x, np.exp), (0, length), start, "DOP853", times, rtol=1e-11, atol=1e-12
    )
    found = [[m.x[i, t].value for t in times] for i in m.states]
    np.testing.assert_allclose(found, exact.y, atol=1e-4)


def market():
    """Dantzig's canneries, with prices. Chicago is served from Seattle and Topeka from San Diego."""
    m = pyo.ConcreteModel()
    capacity, demand = {"seattle": 350, "san diego": 600}, {"new york": 325, "chicago": 300, "topeka": 275}
    m.plants, m.markets = pyo.Set(initialize=list(capacity)), pyo.Set(initialize=list(demand))
    miles = dict(zip(m.plants * m.markets, [2.5, 1.7, 1.8, 2.5, 1.8, 1.4], strict=True))
    m.ship = pyo.Var(m.plants, m.markets, initialize=0)
    m.rent, m.price = pyo.Var(m.plants), pyo.Var(m.markets, within=pyo.NonNegativeReals, initialize=1)
    m.profit = Complementarity(
        m.plants,
        m.markets,
        rule=lambda m, i, j: complements(m.ship[i, j] >= 0, m.rent[i] + 0.09 * miles[i, j] >= m.price[j]),
    )
    m.supply = Complementarity(
        m.plants, rule=lambda m, i: complements(sum(m.ship[i, :]) <= capacity[i], m.rent[i] >= 0)
    )
    m.demand = Complementarity(
        m.markets, rule=lambda m, j: complements(m.price[j] >= 0, sum(m.ship[:, j]) >= demand[j])
    )
    return m


def check_market(m):
    np.testing.assert_allclose([price.value for price in m.price.values()], [0.225, 0.153, 0.126], atol=1e-7)
    assert violation(m) < 1e-6


CASES = {
    "market": (market, check_market),
    "cge_textbook": (cge, check_cge),
    "cge_textbook_bounded": (partial(cge, bounded=True), check_cge),
    "cge_20": (partial(cge, 20), check_cge),
    "cge_20_bounded": (partial(cge, 20, bounded=True), check_cge),
    "cge_150": (partial(cge, 150), check_cge),
    "cge_150_bounded": (partial(cge, 150, bounded=True), check_cge),
    **{kind: (partial(collocation, kind), check_collocation) for kind in DYNAMICS},
    **{
        f"{name}_conditions": (partial(programmes.conditions, name), programmes.check_value)
        for name in programmes.PROGRAMMES
    },
    **{
        name: (partial(programmes.programme, name), programmes.check_optimum)
        for name in programmes.PROGRAMMES
    },
}
