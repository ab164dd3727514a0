"""A fixture that lets one test serve both frameworks."""

import pytest

from tests.support import frameworks


@pytest.fixture(params=["jax", "torch"])
def framework(request):
    """One of the two, in double precision."""
    with frameworks.using(request.param) as one:
        yield one
