"""`fastvi -=`: the keys of the options, which AMPL's solvers list under this flag."""

import argparse

from fastvi._ampl.keywords import describe_keywords
from fastvi.cli._console import show


def run(_: argparse.Namespace) -> None:
    show(describe_keywords())
