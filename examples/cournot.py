"""Five firms with rising marginal costs compete in quantity, for a demand of constant elasticity."""

import fastvi as fv
from fastvi.models import Isoelastic, cournot

firms = [(10, 1.2), (8, 1.1), (6, 1.0), (4, 0.9), (2, 0.8)]
market = cournot(
    price=Isoelastic(scale=5000, elasticity=1.1),
    marginal_cost=[lambda output, c=c, b=b: c + (output / 5) ** (1 / b) for c, b in firms],
)
answer = market.interpret(fv.solve(market))
print(answer)
