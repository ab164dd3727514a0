"""Problems from the public test sets. asv skips them unless it finds the data."""

import fastvi as fv

from .common import TOLERANCE, Quick, require_success
from .contact_problems import as_problem
from .public_problems import DATA, friction, maros_meszaros


class _Public(Quick):
    param_names = ("problem",)
    folder: str
    feature = "solve"  # the name that a commit must have

    def setup(self, name: str) -> None:
        if not ((DATA / self.folder).is_dir() and hasattr(fv, self.feature)):
            raise NotImplementedError  # which makes asv skip the case

    def solve(self, name: str) -> fv.Result:
        raise NotImplementedError

    def track_iterations(self, name: str) -> int:
        return require_success(self.solve(name)).nit

    track_iterations.unit = "iterations"

    def time_solve(self, name: str) -> None:
        self.track_iterations(name)


class MarosMeszaros(_Public):
    """A QP of each kind: tiny, nearly linear, on a chain, on a mesh, and with much fill."""

    params = (["HS76", "QSCAGR25", "QSHIP04S", "STADAT2", "LISWET3", "CONT-050", "CVXQP2_M"],)
    folder = "maros-meszaros"

    def setup(self, name: str) -> None:
        super().setup(name)
        self.problem = maros_meszaros(name)

    def solve(self, name: str) -> fv.Result:
        return fv.solve(self.problem, tol=TOLERANCE)


class Models(_Public):
    """Economic models, from the file to the answer."""

    params = (["mcplib_ehl_kost", "markusen_bigmcp"],)
    folder, feature = "nl", "read_nl"

    def solve(self, name: str) -> fv.Result:
        return fv.solve(fv.read_nl(DATA / "nl" / f"{name}.nl"), tol=TOLERANCE)


class Friction(_Public):
    """Frictional contact, from arrays to the answer."""

    params = (["Capsules-i125-1213", "Spheres-i099-356-679", "fc2d_granularflowonwall_07002_00801"],)
    folder, feature = "friction", "contact"

    def setup(self, name: str) -> None:
        super().setup(name)
        self.data = friction(name)

    def solve(self, name: str) -> fv.Result:
        return fv.solve(as_problem(self.data))
