"""Runs Cython for meson.build, and prepares the `vectorised` functions in its output for being cloned.

Cython makes many objects and frees few, so Python's garbage collector would take a quarter of each module's
time, and is turned off.
"""

import gc
import re
import sys
from pathlib import Path

gc.disable()

from Cython.Compiler.Main import setuptools_main  # noqa: E402  (importing it is much of the work)

# The head of such a function's definition, which Cython writes on one line.
HEAD = re.compile(r"^static (?:CYTHON_INLINE )?FASTVI_CLONES void (\w+)\((.+)\) \{$", re.MULTILINE)


def cloned(head: re.Match[str]) -> str:
    """The macro of portable.h needs the parameters' names as a list, which C cannot extract by itself."""
    name, parameters = head.groups()
    arguments = ", ".join(re.findall(r"\b__pyx_v_\w+", parameters))
    return f"FASTVI_CLONED({name}, ({parameters}), ({arguments})) {{"


setuptools_main()
if "-o" in sys.argv:
    output = Path(sys.argv[sys.argv.index("-o") + 1])
    source = output.read_text(encoding="utf-8")
    # Without this check, a change in Cython's layout would cost the clones and no test would fail.
    rewritten = HEAD.sub(cloned, source)
    if missed := re.search(r"^static .*FASTVI_CLONES.*\{$", rewritten, re.MULTILINE):
        output.unlink()
        sys.exit(f"tools/run_cython.py cannot clone this function:\n{missed[0]}")
    output.write_text(rewritten, encoding="utf-8")
gc.freeze()  # or Python would collect once more as it exits
