"""Frictional contact: Coulomb's law as an operator, the matrices behind it, and its stopping test."""
