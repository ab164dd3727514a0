"""What libfastvi asks a Python before it embeds it. The build copies this text into the library.

The arguments are the version that the library was built for, and the folder of the fastvi that it belongs to,
which may be empty. The answer is the executable, libpython and PYTHONPATH, each between zero bytes.
"""

import sys

sys.path[:] = filter(None, sys.path)  # The host's working directory is no place to import from.

import os  # noqa: E402
import sysconfig  # noqa: E402


def setting(name: str) -> str:
    return str(sysconfig.get_config_var(name) or "")


def libpython(version: str) -> str:
    """Look under the prefix first, since the settings of a Python that has been moved are out of date."""
    places = [os.path.join(sys.base_prefix, "lib"), sys.base_prefix, setting("LIBDIR")]
    places.append(os.path.join(setting("LIBDIR"), setting("MULTIARCH")))
    names = [f"libpython{version}{suffix}" for suffix in (".so.1.0", ".so", ".dylib")]
    names += [f"python{version.replace('.', '')}.dll", setting("PYTHONFRAMEWORK")]
    for place in filter(os.path.isabs, places):
        for name in names:
            if os.path.isfile(os.path.join(place, name)):
                return os.path.join(place, name)
    sys.exit(
        "it has no shared libpython. Install that (on Debian, libpython3), "
        "or use a Python that was configured with --enable-shared"
    )


def search_path(package: str) -> str:
    """Put the library's own fastvi first if Python would find another or none, as after pip's --target."""
    from importlib.util import find_spec

    folders = [os.environ.get("PYTHONPATH", "")]
    if package:
        found = getattr(find_spec("fastvi"), "origin", None)
        if not found or not os.path.samefile(found, os.path.join(package, "__init__.py")):
            folders.insert(0, os.path.dirname(os.path.realpath(package)))
    return os.pathsep.join(filter(None, folders))


def main(wanted: str, package: str) -> None:
    flags = setting("ABIFLAGS") or "t" * (setting("Py_GIL_DISABLED") == "1")
    version = sysconfig.get_python_version() + flags
    if version != wanted:
        sys.exit(f"it is Python {version}, but this libfastvi was built for {wanted}")
    answers = ["", sys.executable, libpython(version), search_path(package), ""]
    sys.stdout.buffer.write(b"\0".join(map(os.fsencode, answers)))


if __name__ == "__main__":
    main(*sys.argv[1:])
