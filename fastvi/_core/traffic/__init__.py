"""Path-based traffic assignment: link costs, shortest paths, the paths in use and shifts between them."""
