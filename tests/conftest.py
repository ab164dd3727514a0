"""The fixtures that every folder shares, and the `needs` mark."""

import inspect
import signal

import numpy as np
import pytest

from tests.support.methods import METHODS, NEED_COCOERCIVITY, REFUSES, takes

# A failed assertion in these shows its operands, as one in a test does.
pytest.register_assert_rewrite(
    "tests.support.checks", "tests.support.certificates", "tests.support.contact", "tests.support.kkt"
)


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "needs(*features, also=None): generate the test only for each `method` that takes these features "
        "(tests/support/methods.py). `also` takes some of the test's parameters, and returns more features.",
    )
    # A shell starts a background job with SIGINT ignored, and Python then never raises KeyboardInterrupt.
    # Restoring the handler here also restores it in every process that the tests start.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_within_its_method(item):
    needed = set()
    for mark in item.iter_markers("needs"):
        needed.update(mark.args)
        if also := mark.kwargs.get("also"):
            needed.update(also(*(item.callspec.params[name] for name in inspect.signature(also).parameters)))
    return not needed or takes(item.callspec.params["method"], needed)


def pytest_collection_modifyitems(items):
    items[:] = filter(_is_within_its_method, items)


@pytest.fixture(params=REFUSES)
def method(request):
    """The name of each method."""
    return request.param


@pytest.fixture(params=[name for name in METHODS if name not in NEED_COCOERCIVITY])
def monotone_method(request):
    """The name of each method that takes every monotone problem."""
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
