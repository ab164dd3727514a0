"""Seeded problems and trials for the five rules of the default test. `python -m tests.rules` runs many."""
