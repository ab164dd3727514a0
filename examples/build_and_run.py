"""Build the Cython and C examples against this interpreter's fastvi, run them, and check their answers.

It needs Cython, and a C compiler that takes GCC's options (the CC variable chooses it). Everything is built
in a temporary directory.
"""

import argparse
import importlib
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import contact
import numpy as np

import fastvi as fv

HERE = Path(__file__).resolve().parent


def setting(name: str) -> str:
    return str(sysconfig.get_config_var(name) or "")


def run(*command: object, cwd: Path) -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, cwd=cwd, stdout=subprocess.PIPE, text=True)
    except OSError as error:
        sys.exit(f"cannot run {words[0]}: {error}")
    if done.returncode:
        sys.exit(f"{done.stdout}failed with code {done.returncode}: {shlex.join(words)}")
    return done.stdout


def compile_c(*arguments: object, cwd: Path) -> None:
    includes = [f"-I{path}" for path in (fv.get_include(), sysconfig.get_path("include"))]
    run(*shlex.split(os.environ.get("CC", "cc")), "-O1", *includes, *arguments, cwd=cwd)


def require_close(what: str, actual: object, expected: object, tolerance: float) -> None:
    if not np.allclose(actual, expected, rtol=0, atol=tolerance):
        sys.exit(f"{what}: expected {expected}, but got {actual}")


def cython_example(build: Path) -> None:
    # Cython searches sys.path for fastvi/capi.pxd. Only an editable install needs the -I.
    packages, source = Path(fv.get_include()).parents[1], HERE / "cython_extension" / "contact_loop.pyx"
    run(sys.executable, "-m", "cython", "-I", packages, source, "-o", "contact_loop.c", cwd=build)
    shared = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    compile_c("-fPIC", *shared, "contact_loop.c", "-o", f"contact_loop{setting('EXT_SUFFIX')}", cwd=build)
    sys.path.insert(0, str(build))
    simulate = importlib.import_module("contact_loop").simulate

    for steps in (300, contact.STEPS):  # while the upper balls still fall, and at rest
        gaps = np.full(contact.BALLS, 0.1)
        compiled = simulate(contact.contact_solver(), gaps, steps, contact.STEP, contact.GRAVITY)
        forces = contact.simulate(contact.contact_solver(), gaps, steps)
        require_close("the gaps and forces of the Cython loop", compiled, (gaps, forces), 1e-5)
    carried = np.array(compiled[1]) / contact.GRAVITY
    require_close("the balls that each contact carries", carried, np.arange(contact.BALLS, 0, -1), 1e-5)
    print(f"Cython: agrees with the Python loop; the floor carries {carried[0]:.6f} balls")


def libpython(static: bool) -> list[str]:
    """The linker's options for embedding this interpreter."""
    places = [Path(setting("LIBDIR")), Path(sys.base_prefix, "lib"), Path(setting("LIBPL"))]
    name = f"libpython{setting('LDVERSION')}"
    for place in [] if static else places:
        for library in (place / f"{name}.so", place / f"{name}.so.1.0", place / f"{name}.dylib"):
            if library.exists():
                return [str(library), f"-Wl,-rpath,{place}"]
    for library in (place / f"{name}.a" for place in places):
        if library.exists():
            # Extension modules find Python's functions in the program, which must export every one.
            if sys.platform == "darwin":
                whole = [f"-Wl,-force_load,{library}"]
            else:
                whole = [
                    "-no-pie",
                    "-rdynamic",
                    "-Wl,--whole-archive",
                    str(library),
                    "-Wl,--no-whole-archive",
                ]
            needs = shlex.split(" ".join(map(setting, ("LIBS", "MODLIBS", "SYSLIBS"))))
            return whole + [word for word in needs if not word.startswith("Modules/")]
    sys.exit(f"this Python cannot be embedded: there is no {name} in {', '.join(map(str, places))}")


def c_example(build: Path, static: bool) -> None:
    source = HERE / "embedded" / "two_threads.c"
    compile_c("-Wall", "-pthread", source, *libpython(static), "-lm", "-o", "two_threads", cwd=build)
    output = run(build / "two_threads", sys.executable, cwd=build)
    answers = [float(line.rpartition(":")[2]) for line in output.splitlines()]
    require_close("the answers of the C program", answers, [contact.BALLS, 5], 1e-5)
    print("C:", "; ".join(output.splitlines()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["cython", "c"], help="build just this example")
    parser.add_argument("--static", action="store_true", help="link libpython statically in any case")
    arguments = parser.parse_args()
    print("fastvi is in", Path(fv.__file__).parent)
    with tempfile.TemporaryDirectory() as build:
        if arguments.only != "c":
            cython_example(Path(build))
        if arguments.only != "cython":
            c_example(Path(build), arguments.static)


if __name__ == "__main__":
    main()
