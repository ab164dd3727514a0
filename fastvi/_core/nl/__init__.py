"""AMPL's .nl files: the parser, the expression graph, and the tape that evaluates it."""
