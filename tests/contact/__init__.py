"""Frictional contact."""
