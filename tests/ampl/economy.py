"""A computable general equilibrium model of a small open economy with taxes.

It is the standard model of Hosoe, Gasawa and Hashimoto (2010), *Textbook of Computable General Equilibrium
Modelling*, chapter 6, for any number of sectors.
"""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

TEXTBOOK_UTILITY = 26.093  # the book's result for its two sectors without tariffs
CAPITAL, LABOUR = 0, 1


def accounts(sectors, seed):
    """A balanced social accounting matrix: the book's for two sectors, and otherwise a random one."""
    if sectors == 2:
        a = {"X": [[21, 8], [17, 9]], "F": [[20, 30], [15, 25]], "Tz": [5, 4], "Tm": [1, 2], "M": [13, 11]}
        a |= {"E": [8, 4], "C": [20, 30], "G": [19, 14], "I": [16, 15], "Td": 23, "sigma": [2, 2]}
        return SimpleNamespace(
            **{name: np.array(data, float) for name, data in a.items()}, psi=np.full(2, 2.0)
        )
    rng, a = np.random.default_rng(seed), SimpleNamespace()
    size = 100 * rng.lognormal(0, 1.2, sectors)
    used = rng.random((sectors, sectors)) < 8 / sectors
    a.X = used * rng.uniform(0.02, 0.1, used.shape) * np.minimum.outer(size, size)
    a.F = size * rng.uniform(0.3, 0.9, (2, sectors))
    output = a.X.sum(0) + a.F.sum(0)
    a.M, a.E = size * rng.uniform(0.05, 0.5, sectors), size * rng.uniform(0.05, 0.3, sectors)
    a.Tz, a.Tm = output * rng.uniform(0, 0.12, sectors), a.M * rng.uniform(0, 0.4, sectors)
    final = output + a.Tz - a.E + a.M + a.Tm - a.X.sum(1)
    a.C, a.G, a.I = final * rng.dirichlet([12, 6, 5], sectors).T
    a.Td = 1.05 * a.G.sum() - a.Tz.sum() - a.Tm.sum()
    a.sigma, a.psi = rng.choice([0.6, 1.5, 2.0, 3.0, 4.0], sectors), rng.uniform(1, 3, sectors)
    return a


def cge(sectors=2, *, bounded=False, seed=0):
    """The economy after tariffs are abolished, started at the year to which it is calibrated.

    With more than two sectors, every third one's output tax also rises by 20 points. The wage is the
    numeraire, so Walras's law lets the market for labour be left out. Capital's price is complementary to its
    market. The other variables are free unless `bounded`, which keeps prices and quantities above zero.
    """
    a = accounts(sectors, seed)
    Y0, FF = a.F.sum(0), a.F.sum(1)
    Z0 = Y0 + a.X.sum(0)
    tz0, tm0 = a.Tz / Z0, a.Tm / a.M
    Q0, D0 = a.C + a.G + a.I + a.X.sum(1), Z0 + a.Tz - a.E
    revenue = a.Td + a.Tz.sum() + a.Tm.sum()
    Sp0, Sg0, Sf = FF.sum() - a.C.sum() - a.Td, revenue - a.G.sum(), a.M.sum() - a.E.sum()
    alpha, beta, mu, lam = a.C / a.C.sum(), a.F / Y0, a.G / a.G.sum(), a.I / a.I.sum()
    b, ax, ay = Y0 / (a.F**beta).prod(0), a.X / Z0, Y0 / Z0
    eta, phi = (a.sigma - 1) / a.sigma, (a.psi + 1) / a.psi
    dm = 1 / (1 + D0 ** (1 - eta) / ((1 + tm0) * a.M ** (1 - eta)))
    gamma = Q0 / (dm * a.M**eta + (1 - dm) * D0**eta) ** (1 / eta)
    xe = 1 / (1 + (D0 / a.E) ** (1 - phi))
    theta = Z0 / (xe * a.E**phi + (1 - xe) * D0**phi) ** (1 / phi)

    m = pyo.ConcreteModel(name="cge")
    m.accounts = a
    m.goods, m.factors = pyo.RangeSet(0, sectors - 1), pyo.Set(initialize=[CAPITAL, LABOUR])
    m.uses = pyo.Set(initialize=[(int(i), int(j)) for i, j in np.argwhere(a.X)], dimen=2)
    shock = 0.2 * (np.arange(sectors) % 3 == 2)
    m.tz = pyo.Param(m.goods, initialize=dict(enumerate(tz0 + shock)), mutable=True)
    m.tm = pyo.Param(m.goods, initialize=0.0, mutable=True)

    def variable(start, *sets, positive=True):
        bounds = (1e-5, None) if bounded and positive else None
        return pyo.Var(
            *sets, initialize=lambda _, *at: float(start[at] if np.ndim(start) else start), bounds=bounds
        )

    quantities = {"Y": Y0, "Z": Z0, "C": a.C, "G": a.G, "I": a.I, "E": a.E, "M": a.M, "Q": Q0, "D": D0}
    for name, start in (quantities | dict.fromkeys(["py", "pz", "pq", "pe", "pm", "pd"], 1)).items():
        m.add_component(name, variable(start, m.goods))
    m.F, m.X = variable(a.F, m.factors, m.goods), variable(a.X, m.uses)
    m.pf, m.exchange = pyo.Var(m.factors, initialize=1), variable(1)
    m.Sp, m.Sg, m.Td = (variable(start, positive=False) for start in (Sp0, Sg0, a.Td))
    m.Tz, m.Tm = variable(a.Tz, m.goods, positive=False), variable(a.Tm, m.goods, positive=False)
    m.pf[LABOUR].fix(1)
    m.income = pyo.Expression(expr=sum(m.pf[h] * FF[h] for h in m.factors))
    m.revenue = pyo.Expression(expr=m.Td + sum(m.Tz[:]) + sum(m.Tm[:]))

    by_good = {
        "value_added": lambda m, j: m.Y[j] == b[j] * pyo.prod(m.F[h, j] ** beta[h, j] for h in m.factors),
        "value_added_demand": lambda m, j: m.Y[j] == ay[j] * m.Z[j],
        "unit_cost": lambda m, j: (
            m.pz[j] == ay[j] * m.py[j] + sum(ax[i, j] * m.pq[i] for i in ax[:, j].nonzero()[0])
        ),
        "output_tax": lambda m, j: m.Tz[j] == m.tz[j] * m.pz[j] * m.Z[j],
        "tariff": lambda m, i: m.Tm[i] == m.tm[i] * m.pm[i] * m.M[i],
        "government": lambda m, i: m.G[i] == mu[i] * (m.revenue - m.Sg) / m.pq[i],
        "investment": lambda m, i: m.I[i] == lam[i] * (m.Sp + m.Sg + m.exchange * Sf) / m.pq[i],
        "household": lambda m, i: m.C[i] == alpha[i] * (m.income - m.Sp - m.Td) / m.pq[i],
        "export_price": lambda m, i: m.pe[i] == m.exchange,
        "import_price": lambda m, i: m.pm[i] == m.exchange,
        "armington": lambda m, i: (
            m.Q[i] == gamma[i] * (dm[i] * m.M[i] ** eta[i] + (1 - dm[i]) * m.D[i] ** eta[i]) ** (1 / eta[i])
        ),
        "import_demand": lambda m, i: (
            m.M[i]
            == (gamma[i] ** eta[i] * dm[i] * m.pq[i] / ((1 + m.tm[i]) * m.pm[i])) ** a.sigma[i] * m.Q[i]
        ),
        "domestic_demand": lambda m, i: (
            m.D[i] == (gamma[i] ** eta[i] * (1 - dm[i]) * m.pq[i] / m.pd[i]) ** a.sigma[i] * m.Q[i]
        ),
        "transformation": lambda m, i: (
            m.Z[i] == theta[i] * (xe[i] * m.E[i] ** phi[i] + (1 - xe[i]) * m.D[i] ** phi[i]) ** (1 / phi[i])
        ),
        "export_supply": lambda m, i: (
            m.E[i] == (theta[i] ** phi[i] * xe[i] * (1 + m.tz[i]) * m.pz[i] / m.pe[i]) ** -a.psi[i] * m.Z[i]
        ),
        "domestic_supply": lambda m, i: (
            m.D[i]
            == (theta[i] ** phi[i] * (1 - xe[i]) * (1 + m.tz[i]) * m.pz[i] / m.pd[i]) ** -a.psi[i] * m.Z[i]
        ),
        "goods_market": lambda m, i: (
            m.Q[i] == m.C[i] + m.G[i] + m.I[i] + sum(m.X[i, j] for j in ax[i].nonzero()[0])
        ),
    }
    for name, rule in by_good.items():
        m.add_component(name, pyo.Constraint(m.goods, rule=rule))
    m.factor_demand = pyo.Constraint(
        m.factors, m.goods, rule=lambda m, h, j: m.F[h, j] == beta[h, j] * m.py[j] * m.Y[j] / m.pf[h]
    )
    m.input_demand = pyo.Constraint(m.uses, rule=lambda m, i, j: m.X[i, j] == ax[i, j] * m.Z[j])
    m.direct_tax = pyo.Constraint(expr=m.Td == a.Td / FF.sum() * m.income)
    m.private_saving = pyo.Constraint(expr=m.Sp == Sp0 / FF.sum() * m.income)
    m.public_saving = pyo.Constraint(expr=m.Sg == Sg0 / revenue * m.revenue)
    m.payments = pyo.Constraint(expr=sum(m.E[:]) + Sf == sum(m.M[:]))
    m.capital_market = Complementarity(
        expr=complements(m.pf[CAPITAL] >= 0, sum(m.F[CAPITAL, :]) <= FF[CAPITAL])
    )
    return m


def check_cge(m):
    """Check the answer by cost and revenue functions and by accounts, none of which the model states."""
    a = m.accounts
    v = SimpleNamespace(
        **{
            c.name: np.array([pyo.value(e) for e in c.values()])
            for c in m.component_objects((pyo.Var, pyo.Param))
        }
    )

    def same(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-6)

    Z0 = a.F.sum(0) + a.X.sum(0)
    Q0, D0 = a.C + a.G + a.I + a.X.sum(1), Z0 + a.Tz - a.E
    same(v.F.reshape(2, -1).sum(1), a.F.sum(1))  # labour's market clears, although it was left out
    same(v.Y / a.F.sum(0), v.Z / Z0)
    same(v.Q, v.C + v.G + v.I + a.X @ (v.Z / Z0))
    same(v.py, (v.pf[:, None] ** (a.F / a.F.sum(0))).prod(0))
    same(v.pz * Z0, v.py * a.F.sum(0) + v.pq @ a.X)
    imported = (1 + v.tm) * v.exchange / (1 + a.Tm / a.M)
    same(v.pq ** (1 - a.sigma) * Q0, (a.M + a.Tm) * imported ** (1 - a.sigma) + D0 * v.pd ** (1 - a.sigma))
    earned = (1 + v.tz) * v.pz / (1 + a.Tz / Z0)
    same(earned ** (1 + a.psi) * (a.E + D0), a.E * v.exchange ** (1 + a.psi) + D0 * v.pd ** (1 + a.psi))
    same(v.M / a.M, v.Q / Q0 * (v.pq / imported) ** a.sigma)
    same(v.E / a.E, v.Z / Z0 * (v.exchange / earned) ** a.psi)
    same(v.pq * v.C / (v.pq @ v.C), a.C / a.C.sum())
    same(v.pq @ v.G + v.Sg, v.Td + v.tz @ (v.pz * v.Z) + v.exchange * (v.tm @ v.M))
    same(v.pq @ (v.C + v.G + v.I) + v.exchange * (v.E - v.M).sum(), v.pf @ a.F.sum(1) + (v.Tz + v.Tm).sum())
    if len(m.goods) == 2 and not v.tm.any():
        assert round((v.C ** (a.C / a.C.sum())).prod(), 3) == TEXTBOOK_UTILITY
