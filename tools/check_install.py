"""Install fastvi as a user would, in a fresh environment outside the checkout, and try it there.

    wheel    the wheel in dist/: its contents, the demo, its types, the compiled examples, and linking
    oldest   the same wheel with the oldest NumPy and SciPy that it declares: the test suite
    sdist    the sdist in dist/: the demo
    git      the last commit, by a git+file:// URL: the demo
    baseline the wheel without AVX2 or OpenMP: the test suite
    clang    the wheel that Clang has compiled: the test suite
    sanitize the wheel with bounds checks and sanitizers: the test suite
    fuzz     the same wheel: random problems, and damaged .nl files

Further arguments go to pytest, or to tests.fuzz.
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

# What a program's build needs from the wheel. The tests of linking find the library.
INTERFACE = {
    "fastvi/capi.pxd",
    *(f"fastvi/include/{name}" for name in ("fastvi.h", "fastvi_host.h", "fastvi.f90")),
    *(f"fastvi/lib/cmake/fastvi/{name}" for name in ("fastviConfig.cmake", "fastviConfigVersion.cmake")),
    "fastvi/lib/pkgconfig/fastvi.pc",
}
LINKING_TESTS = [f"tests/capi/test_{name}.py" for name in ("start", "config", "fortran", "examples")]

VARIANTS = ("baseline", "clang", "sanitize", "fuzz")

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
        self.variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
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


def built(pattern: str, folder: str = "dist") -> Path:
    found = list((ROOT / folder).glob(pattern))
    if len(found) != 1:
        sys.exit(f"{folder}/ must hold one {pattern}, but holds {len(found)}; run this check through make")
    return found[0]


def check_contents(wheel: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    needed = {path.relative_to(ROOT).as_posix() for path in (ROOT / "fastvi").rglob("*.py")}
    if missing := (needed | INTERFACE | {"fastvi/py.typed"}) - names:
        sys.exit(f"{wheel.name} lacks {sorted(missing)}")
    of_the_build = (".pyc", ".pyx", ".c", ".in", "meson.build", "editable-python.txt")
    if stray := [name for name in names if name.endswith(of_the_build)]:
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
    environment.install("Cython", "pytest")
    environment.copy(*TEST_MATERIAL)
    environment.run(environment.python, "examples/build_and_run.py")
    environment.run(environment.python, "-m", "pytest", "-q", *LINKING_TESTS)


def check_oldest(environment: Environment, pytest_arguments: list[str]) -> None:
    floors = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]]
    environment.install("--only-binary=numpy,scipy", f"{built('*.whl')}[test]", *floors)
    environment.demo()
    environment.copy(*TEST_MATERIAL)
    environment.run(environment.python, "-m", "pytest", *pytest_arguments)


def check_variant(environment: Environment, name: str, arguments: list[str]) -> None:
    wheel = built("*.whl", f"build/{'sanitize' if name == 'fuzz' else name}-wheel")
    environment.install(f"{wheel}[test]", *(["daqp"] if name == "fuzz" else []))
    environment.copy(*TEST_MATERIAL)
    command = environment.python, "-m", "tests.fuzz" if name == "fuzz" else "pytest", *arguments
    if name in ("baseline", "clang"):
        environment.run(*command)
        return
    try:
        variables = sanitizer_variables(environment.folder / "report")
        if name == "fuzz":
            environment.run(environment.python, "-m", "tests.support.nl_fuzz", **variables)
        environment.run(*command, **variables)
    finally:
        # In files, a report is seen even if it comes from a process whose failure a test expects.
        if reports := [path.read_text(errors="replace") for path in environment.folder.glob("report.*")]:
            sys.exit("\n".join(reports))


def sanitizer_variables(report: Path) -> dict[str, str]:
    """For GCC. Python itself is not instrumented, and SciPy's exceptions need libstdc++ from the start."""
    libraries = [
        subprocess.check_output(["cc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    return {
        "LD_PRELOAD": " ".join(libraries),
        "PYTHONMALLOC": "malloc",
        "OPENBLAS_NUM_THREADS": "1",
        "ASAN_OPTIONS": f"detect_leaks=0:allocator_may_return_null=1:malloc_context_size=5:log_path={report}",
        "UBSAN_OPTIONS": f"halt_on_error=1:print_stacktrace=1:log_path={report}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source", choices=["wheel", "oldest", "sdist", "git", *VARIANTS])
    parser.add_argument("rest", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    # The wheel's files for CMake and pkg-config must work in a path with a blank.
    prefix = "fastvi wheel-" if arguments.source == "wheel" else "fastvi-"
    with tempfile.TemporaryDirectory(prefix=prefix) as folder:
        environment = Environment(Path(folder))
        if arguments.source == "wheel":
            check_wheel(environment)
        elif arguments.source == "oldest":
            check_oldest(environment, arguments.rest)
        elif arguments.source in VARIANTS:
            check_variant(environment, arguments.source, arguments.rest)
        else:
            environment.install(built("*.tar.gz") if arguments.source == "sdist" else f"git+{ROOT.as_uri()}")
            environment.demo()


if __name__ == "__main__":
    main()
