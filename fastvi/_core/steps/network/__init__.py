"""Steps for flows in networks."""
