"""Steps for a narrow band matrix on a box."""
