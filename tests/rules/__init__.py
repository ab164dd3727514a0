"""Seeded problems and trials for the rules of the default test. `python -m tests.fuzz --rules` runs many."""
