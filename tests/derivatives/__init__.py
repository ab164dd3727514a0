"""Derivatives of solutions, without any framework."""
