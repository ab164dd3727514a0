"""Lists the `files` or the `directories` of the package that an install leaves out, for meson.build."""

import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "fastvi"
PUBLIC = {PACKAGE / "capi.pxd", *(PACKAGE / "include").glob("*.h")}
SOURCES = (".pyx", ".pxd", ".c", ".h", ".in", ".build")

if sys.argv[1] == "files":
    paths = {path for path in PACKAGE.rglob("*") if path.suffix in SOURCES} - PUBLIC
else:
    paths = {path.parent / "__pycache__" for path in PACKAGE.rglob("*.py")}
for path in sorted(paths):
    print(path.relative_to(PACKAGE).as_posix())
