"""Cross-compile fastvi for 64-bit ARM, and run the core of the test suite there under qemu.

It needs Debian, with the packages gcc-aarch64-linux-gnu and qemu-user. Debian's Python for arm64 and PyPI's
wheels are unpacked in build/aarch64, so nothing is installed on the host. Later runs keep them, and compile
only what has changed.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from check_install import PROJECT, ROOT, TEST_MATERIAL

FOLDER = ROOT / "build" / "aarch64"
SYSTEM, SITE, OBJECTS, WORK = (FOLDER / name for name in ("system", "site", "objects", "work"))
PYTHON = SYSTEM / "usr" / "bin" / "python"

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
# A common server processor. qemu's default one has SVE, which it emulates far more slowly than NEON.
PROCESSOR = "neoverse-n1"
PACKAGES = ("python3", "libpython3-dev", "libgomp1", "libstdc++6")
PLATFORMS = ("manylinux_2_28_aarch64", "manylinux2014_aarch64")
REQUIREMENTS = (*PROJECT["dependencies"], "pytest", "pytest-xdist", "threadpoolctl")

CROSS_FILE = f"""\
[binaries]
c = '{COMPILER}'
strip = 'aarch64-linux-gnu-strip'
python = '{PYTHON}'
exe_wrapper = ['{EMULATOR}', '-L', '{SYSTEM}']

[built-in options]
c_args = ['-idirafter', '{SYSTEM}/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
"""


def run(*command: object, cwd: Path = ROOT) -> None:
    words = [str(word) for word in command]
    print("+", shlex.join(words), flush=True)
    if subprocess.call(words, cwd=cwd):
        sys.exit(f"failed: {shlex.join(words)}")


def unpack_python() -> None:
    """apt works on lists of its own here, in which nothing is installed, and only downloads."""
    apt = FOLDER / "apt"
    for name in ("lists", "archives"):
        (apt / name / "partial").mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
    }
    command = "apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())
    run(*command, "update")
    run(*command, "install", "--download-only", "--no-install-recommends", *PACKAGES)
    for package in sorted(apt.glob("archives/*.deb")):
        subprocess.run(["dpkg-deb", "--extract", package, SYSTEM], check=True)
    shutil.rmtree(apt)
    # With -0 this script becomes sys.executable, so the processes that the tests start are emulated too.
    emulator = shlex.join([shutil.which(EMULATOR) or EMULATOR, "-cpu", PROCESSOR, "-L", str(SYSTEM)])
    PYTHON.write_text(f'#!/bin/sh\nexec {emulator} -0 "$0" {shlex.quote(f"{PYTHON}3")} "$@"\n')
    PYTHON.chmod(0o755)


def install_requirements() -> None:
    query = "import sys; print(*sys.version_info[:2], sep='.', end='')"
    version = subprocess.check_output([PYTHON, "-c", query], text=True)
    target = f"--target={SITE}", f"--python-version={version}", *(f"--platform={tag}" for tag in PLATFORMS)
    pip = sys.executable, "-m", "pip", "--disable-pip-version-check"
    run(*pip, "install", "-q", "--only-binary=:all:", *target, *REQUIREMENTS)


def build(translated: Path) -> None:
    cross_file = FOLDER / "cross.ini"
    cross_file.write_text(CROSS_FILE)
    options = {
        "translated": translated.resolve(),
        "openmp": "enabled",
        "python.platlibdir": SITE,
        "python.purelibdir": SITE,
    }
    settings = (f"-D{name}={value}" for name, value in options.items())
    run("meson", "setup", "--reconfigure", f"--cross-file={cross_file}", *settings, OBJECTS)
    run("ninja", "--quiet", "-C", OBJECTS)
    shutil.rmtree(SITE / "fastvi", ignore_errors=True)
    run("meson", "install", "--quiet", "--no-rebuild", "-C", OBJECTS)


def test(pytest_arguments: list[str]) -> None:
    shutil.rmtree(WORK, ignore_errors=True)
    WORK.mkdir()
    for name in TEST_MATERIAL:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, WORK / name)
    run(PYTHON, "-m", "fastvi", "demo", cwd=WORK)
    chosen = any(argument.startswith("tests") for argument in pytest_arguments)
    run(PYTHON, "-m", "pytest", *([] if chosen else ["@tests/core_suite.txt"]), *pytest_arguments, cwd=WORK)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("translated", type=Path, help="a build directory whose generated C is up to date")
    parser.add_argument("rest", nargs=argparse.REMAINDER, help="for pytest; paths in tests/ replace the core")
    arguments = parser.parse_args()
    if missing := [name for name in ("apt-get", COMPILER, EMULATOR) if not shutil.which(name)]:
        sys.exit(f"{', '.join(missing)} not found. On Debian: apt install gcc-aarch64-linux-gnu qemu-user")
    os.environ.pop("OPENBLAS_CORETYPE", None)  # It would name one of the host's processors.
    os.environ.pop("PYTHONPATH", None)
    if not PYTHON.exists():
        unpack_python()
    if not (SITE / "scipy").exists():
        install_requirements()
    build(arguments.translated)
    os.environ.update(PYTHONPATH=str(SITE), OPENBLAS_NUM_THREADS="1")
    test(arguments.rest)


if __name__ == "__main__":
    main()
