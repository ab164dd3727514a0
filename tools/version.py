#!/usr/bin/env python3
"""Print the version for the build, which cannot import fastvi. It is written only in fastvi/__init__.py."""

import re
from pathlib import Path

source = (Path(__file__).resolve().parents[1] / "fastvi" / "__init__.py").read_text(encoding="utf-8")
(version,) = re.findall(r'^__version__ = "(.+)"$', source, re.MULTILINE)
print(version)
