"""Ready-made problems: markets, games and the examples of the papers.

Each builder returns a `Problem` for `fastvi.solve`. Those of markets and games also have a method
`interpret(result)`, which gives the answer in the model's own terms.
"""

from fastvi.models._bimatrix_game import bimatrix_game
from fastvi.models._cournot import cournot
from fastvi.models._curves import Isoelastic, Linear
from fastvi.models._five_variable import five_variable
from fastvi.models._matrix_game import matrix_game
from fastvi.models._nash import Player, nash_game
from fastvi.models._random_market import random_spatial_price
from fastvi.models._spatial_price import spatial_price

__all__ = [
    "Isoelastic",
    "Linear",
    "Player",
    "bimatrix_game",
    "cournot",
    "five_variable",
    "matrix_game",
    "nash_game",
    "random_spatial_price",
    "spatial_price",
]
