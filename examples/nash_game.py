"""The river basin game: three firms pollute one river, and share the limits at two monitoring stations.

The prices are the taxes on a unit of pollution that keep the firms within those limits.
"""

import fastvi as fv
from fastvi.models import Player, nash_game


def firm(i: int, a: float, b: float) -> Player:
    """It pays (a + b x[i]) x[i] to make x[i], and sells at the price 3 - 0.01 sum(x)."""
    return Player(lambda x: a + 2 * b * x[i] - 3 + 0.01 * (x.sum() + x[i]), fv.Orthant(1))


game = nash_game(
    {"mill": firm(0, 0.1, 0.01), "tannery": firm(1, 0.12, 0.05), "dye works": firm(2, 0.15, 0.01)},
    A_ub=[[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]],
    b_ub=[100, 100],
)
answer = game.interpret(fv.solve(game))
print(answer)
