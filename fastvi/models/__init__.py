"""Builders that return a Problem."""

from fastvi.models._five_variable import five_variable
from fastvi.models._random_market import random_spatial_price

__all__ = ["five_variable", "random_spatial_price"]
