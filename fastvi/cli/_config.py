"""`fastvi config`: what a build needs in order to link libfastvi."""

import argparse
import os
import shlex
import sys

from fastvi._include import get_include, get_library
from fastvi.cli._console import show


def run(options: argparse.Namespace) -> None:
    include, library = get_include(), get_library()
    folder = os.path.dirname(library)
    flags = {
        "--cflags": [f"-I{include}", "-DFASTVI_NO_IMPORT"],
        "--libs": [f"-L{folder}", *([] if sys.platform == "win32" else [f"-Wl,-rpath,{folder}"]), "-lfastvi"],
    }
    paths = {
        "--cmake-dir": os.path.join(folder, "cmake", "fastvi"),
        "--pkgconfig-dir": os.path.join(folder, "pkgconfig"),
        "--include-dir": include,
        "--library": library,
        "--fortran-source": os.path.join(include, "fastvi.f90"),
    }
    answers = {name: shlex.join(words) for name, words in flags.items()} | paths
    if not options.asked:
        width = max(map(len, answers)) + 2
        show("".join(f"{name:<{width}}{answer}\n" for name, answer in answers.items()))
        return
    # A compiler's options share a line, so that a shell's `eval` takes them as one command.
    separator = " " if flags.keys() >= set(options.asked) else "\n"
    show(separator.join(answers[name] for name in options.asked) + "\n")
