"""A spatial price equilibrium: who ships how much grain to whom, and at what prices.

Grain moves along a route only where the buyer's price covers the supplier's price and the cost of carriage.
"""

from math import inf

import fastvi as fv
from fastvi.models import Linear, spatial_price

market = spatial_price(
    cost=[[4, 9, inf], [8, 5, 6]],  # from two regions to three cities; inf is a missing route
    supply_price=Linear([10, 14], [[0.5, 0.1], [0.2, 0.4]]),  # each region's harvest raises the other's costs
    demand_price=Linear([80, 70, 90], [-1.0, -0.8, -1.5]),
    congestion=0.05,
    limits=[[25, inf, inf], [inf, inf, inf]],
    demand_goal=fv.GoalPenalty(target=[0, 30, 0], under=4, over=0),  # up to 4 a unit to bring one city 30
)
answer = market.interpret(fv.solve(market))
print(answer)
