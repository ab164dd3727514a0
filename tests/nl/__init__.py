"""Models in .nl files."""
