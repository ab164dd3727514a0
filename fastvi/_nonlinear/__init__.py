"""Constraints that cannot become rows: their functions, their derivatives and their multipliers."""
