import pytest

import fastvi as fv
from tests.support.nl_writer import write


@pytest.fixture
def load(tmp_path):
    """Writes a model as model.nl, and reads that."""
    return lambda model, binary=None: fv.read_nl(write(model, tmp_path / "model", binary))


@pytest.fixture
def load_bytes(tmp_path):
    """Writes model.nl with this content, and reads it."""

    def read(content):
        (tmp_path / "model.nl").unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        (tmp_path / "model.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        return fv.read_nl(tmp_path / "model.nl")

    return read
