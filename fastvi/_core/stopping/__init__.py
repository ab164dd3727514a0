"""The stopping tests. docs/results.md states them."""
