"""Install fastvi as a user would, in a fresh environment outside the checkout, and try it there.

    wheel    the wheel in dist/: its contents, the demo, its types, and the Cython and C examples
    oldest   the same wheel with the oldest NumPy and SciPy that it declares: the test suite
    sdist    the sdist in dist/: the demo
    git      the last commit, by a git+file:// URL: the demo

Further arguments go to pytest.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

# What the tests read. The sources stay behind, or Python would import them instead of the wheel.
TEST_MATERIAL = ("tests", "benchmarks", "docs", "examples", "README.md", "LICENSE", "pyproject.toml")

# Under --strict an ignore that is not needed is an error, so this fails if the types are missing.
TYPED_PROGRAM = """\
import fastvi as fv

result = fv.solve_lcp([[1.0]], [-1.0])
count: int = result.nit
wrong: str = result.residual  # type: ignore[assignment]
fv.misspelt  # type: ignore[attr-defined]
"""


class Environment:
    """A new virtual environment, whose commands run in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        venv.create(folder / "venv", symlinks=os.name != "nt")
        self.scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        self.python = self.scripts / ("python.exe" if os.name == "nt" else "python")
        # The development environment's Cython and meson must not stand in for missing requirements.
        development = Path(sys.executable).parent if sys.prefix != sys.base_prefix else None
        path = [entry for entry in os.get_exec_path() if Path(entry) != development]
        self.variables = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "CYTHON")}
        self.variables["PATH"] = os.pathsep.join([str(self.scripts), *path])

    def run(self, *command: object, **variables: str) -> None:
        words = [str(word) for word in command]
        print("+", *words, flush=True)
        if subprocess.call(words, cwd=self.folder, env=self.variables | variables):
            sys.exit(f"failed: {' '.join(words)}")

    def install(self, *requirements: object) -> None:
        pip = (sys.executable, "-m", "pip", "--python", self.python, "--disable-pip-version-check")
        self.run(*pip, "install", "-q", *requirements)

    def demo(self) -> None:
        versions = "for m in (fastvi, numpy, scipy): print(m.__name__, m.__version__, m.__path__[0])"
        self.run(self.python, "-c", f"import fastvi, numpy, scipy\n{versions}")
        self.run(self.scripts / "fastvi", "demo", PYTHONWARNINGS="error")

    def copy(self, *names: str) -> None:
        for name in names:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, self.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, self.folder)


def built(pattern: str) -> Path:
    found = list((ROOT / "dist").glob(pattern))
    if len(found) != 1:
        sys.exit(f"dist/ must hold one {pattern}, but holds {len(found)}; run `make dist`")
    return found[0]


def check_contents(wheel: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    needed = {path.relative_to(ROOT).as_posix() for path in (ROOT / "fastvi").rglob("*.py")}
    if missing := (needed | {"fastvi/py.typed", "fastvi/capi.pxd", "fastvi/include/fastvi.h"}) - names:
        sys.exit(f"{wheel.name} lacks {sorted(missing)}")
    if stray := [name for name in names if name.endswith((".pyc", ".pyx", ".c", "meson.build"))]:
        sys.exit(f"{wheel.name} should not hold {sorted(stray)}")


def check_wheel(environment: Environment) -> None:
    wheel = built("*.whl")
    check_contents(wheel)
    environment.install(wheel)
    environment.demo()
    (environment.folder / "typed.py").write_text(TYPED_PROGRAM, encoding="utf-8")
    environment.run(
        sys.executable, "-m", "mypy", "--strict", "--python-executable", environment.python, "typed.py"
    )
    environment.install("Cython")
    environment.copy("examples")
    environment.run(environment.python, "examples/build_and_run.py")


def check_oldest(environment: Environment, pytest_arguments: list[str]) -> None:
    floors = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]]
    environment.install("--only-binary=numpy,scipy", f"{built('*.whl')}[test]", *floors)
    environment.demo()
    environment.copy(*TEST_MATERIAL)
    environment.run(environment.python, "-m", "pytest", *pytest_arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source", choices=["wheel", "oldest", "sdist", "git"])
    parser.add_argument("pytest_arguments", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="fastvi-") as folder:
        environment = Environment(Path(folder))
        if arguments.source == "wheel":
            check_wheel(environment)
        elif arguments.source == "oldest":
            check_oldest(environment, arguments.pytest_arguments)
        else:
            environment.install(built("*.tar.gz") if arguments.source == "sdist" else f"git+{ROOT.as_uri()}")
            environment.demo()


if __name__ == "__main__":
    main()
