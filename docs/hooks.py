"""MkDocs hooks that make links to source files work on the site as they do in the repository.

A link such as `../examples/contact.py` leaves docs/, so it has no target on the site. Each file that
is linked in this way gets a page that shows it. A link to a missing file is left alone, and fails the build.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#]+(?=\))")
LANGUAGES = {".py": "python", ".pyx": "cython", ".pxd": "cython", ".c": "c", ".h": "c"}
LANGUAGES |= {".cpp": "cpp", ".f90": "fortran"}

SOURCE_PAGE = """\
---
search:
  exclude: true
hide: [navigation, toc]
---

# `{path}`

````{language} linenums="1"
{text}
````
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each source file that a page links to, and point the links at those pages."""
    for page in files.documentation_pages():
        link_to_sources(page, files, config)
    return files


def link_to_sources(page: File, files: Files, config: MkDocsConfig) -> None:
    folder = posixpath.dirname(page.src_uri)

    def redirect(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join("docs", folder, link[0]))
        source = ROOT / path
        if path.startswith("docs/") or not source.is_file():
            return link[0]
        uri = f"source/{path}.md"
        if files.get_file_from_path(uri) is None:
            language, text = LANGUAGES.get(source.suffix, "text"), source.read_text(encoding="utf-8")
            content = SOURCE_PAGE.format(path=path, language=language, text=text.rstrip())
            files.append(File.generated(config, uri, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
        return posixpath.relpath(uri, folder or ".")

    page.content_string = UPWARD_LINK.sub(redirect, page.content_string)
