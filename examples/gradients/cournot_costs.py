"""Recover the costs of a Cournot market from the outputs that were observed in it, with JAX.

Five firms sell at the price (demand / total output) ** (1 / 1.1). Firm i's marginal cost is
c_i + (x_i / 5) ** (1 / b_i), as in Murphy, Sherali and Soyster, "A mathematical programming approach for
determining oligopolistic market equilibrium" (1982). The outputs at four levels of demand give away c and b.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import fastvi as fv
import fastvi.jax

jax.config.update("jax_enable_x64", True)

ELASTICITY, DEMANDS = 1.1, jnp.array([1500.0, 3000.0, 5000.0, 9000.0])
TRUE_COSTS = {"c": jnp.array([10.0, 8, 6, 4, 2]), "b": jnp.array([1.2, 1.1, 1.0, 0.9, 0.8])}


def marginal_loss(x: jax.Array, params: tuple[dict[str, jax.Array], jax.Array]) -> jax.Array:
    """Each firm's marginal cost less its marginal revenue."""
    costs, demand = params
    price = (demand / x.sum()) ** (1 / ELASTICITY)
    return costs["c"] + (x / 5) ** (1 / costs["b"]) - price * (1 - x / (ELASTICITY * x.sum()))


def outputs(costs: dict[str, jax.Array]) -> jax.Array:
    """The equilibrium at each level of demand."""

    def one_market(demand: jax.Array) -> jax.Array:
        return fastvi.jax.solve(marginal_loss, fv.Orthant(5), (costs, demand), x0=np.full(5, 10.0))

    return jax.vmap(one_market)(DEMANDS)


def as_costs(unknowns: jax.Array) -> dict[str, jax.Array]:
    """The factor gives the two kinds of unknown a like effect on the outputs."""
    return {"c": 20 * unknowns[:5], "b": unknowns[5:]}


observed = outputs(TRUE_COSTS)
misfit = jax.jit(jax.value_and_grad(lambda unknowns: jnp.sum((outputs(as_costs(unknowns)) - observed) ** 2)))
guess, bounds = np.repeat([0.25, 1.0], 5), [(0, 2)] * 5 + [(0.5, 2)] * 5
fit = minimize(misfit, guess, jac=True, bounds=bounds, options={"ftol": 1e-15, "maxcor": 30})
found = as_costs(fit.x)

print(f"The squared misfit fell from {misfit(guess)[0]:.3g} to {fit.fun:.1e} in {fit.nit} steps.")
for name, true in TRUE_COSTS.items():
    print(f"{name}: found {found[name].round(3)}, true {true}")
