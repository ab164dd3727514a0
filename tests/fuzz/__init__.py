"""Random problems for every method, judged by oracles: `python -m tests.fuzz --help`."""
