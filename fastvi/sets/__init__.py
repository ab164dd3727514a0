"""The sets X: closed, convex and cheap to project onto."""

from fastvi.sets._base import _require_set as _require_set
from fastvi.sets._base import _Set as _Set
from fastvi.sets._boxes import Box, Orthant, Reals
from fastvi.sets._boxes import _box_of_bounds as _box_of_bounds
from fastvi.sets._curved import Ball, Cones, SecondOrderCone
from fastvi.sets._curved import _Balls as _Balls
from fastvi.sets._custom import CustomSet
from fastvi.sets._product import Product
from fastvi.sets._simplices import Simplex, Simplices

__all__ = [
    "Ball",
    "Box",
    "Cones",
    "CustomSet",
    "Orthant",
    "Product",
    "Reals",
    "SecondOrderCone",
    "Simplex",
    "Simplices",
]
