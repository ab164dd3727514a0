"""Steps for frictional contact."""
