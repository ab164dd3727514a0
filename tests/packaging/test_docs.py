"""The manual's samples run, what it links to and names exists, and every public name is documented."""

import functools
import importlib
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fastvi as fv

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
SUBMODULES = ["methods", "kernels", "models", "nested", "contact", "traffic", "plot", "pyomo", "capi"]
MODULES = ["fastvi", *(f"fastvi.{name}" for name in SUBMODULES)]
MEMBER_KINDS = property | functools.cached_property | classmethod | staticmethod

needs_sources = pytest.mark.skipif(not (ROOT / "fastvi").is_dir(), reason="only the wheel is here")


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def with_samples():
    return [page for page in PAGES if SAMPLE.search(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", with_samples(), ids=page_name)
def test_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "sample"}
    for sample in SAMPLE.findall(page.read_text(encoding="utf-8")):
        if re.search(r"^import (jax|torch)\b", sample, re.MULTILINE):
            continue  # tests/frameworks/ runs it
        for extra in re.findall(r"^import (numba|pandas|pyomo)\b", sample, re.MULTILINE):
            pytest.importorskip(extra)
        exec(compile(sample, page_name(page), "exec"), names)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor, which may be empty, of each link within the repository."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [(page.parent / target if target else page, anchor) for target, anchor in found]


def anchors(page):
    """As GitHub makes them from the headings."""
    names = set()
    for heading in re.findall(r"^#+ +(.*?) *$", prose(page), re.MULTILINE):
        name = stem = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while name in names:
            repeats += 1
            name = f"{stem}-{repeats}"
        names.add(name)
    return names


def exists(path):
    """A test of the wheel has no sources beside it, so it looks for what was installed or compiled."""
    if (ROOT / "fastvi").is_dir() or path.parts[0] != "fastvi":
        return (ROOT / path).exists()
    if path.suffix in (".pyx", ".pxd"):
        return importlib.util.find_spec(".".join(path.with_suffix("").parts)) is not None
    return (Path(fv.__file__).parents[1] / path).exists()


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_to_files(page):
    targets = [target.resolve().relative_to(ROOT.resolve()) for target, _ in links(page)]
    assert [target for target in targets if not exists(target)] == []


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_anchors_lead_to_headings(page):
    anchored = [(target, anchor) for target, anchor in links(page) if anchor and target.suffix == ".md"]
    assert [f"{target.name}#{anchor}" for target, anchor in anchored if anchor not in anchors(target)] == []


def public_objects(module_name):
    """Each name of `__all__`, and each public method and property that fastvi gives its classes."""
    module = importlib.import_module(module_name)
    for name in module.__all__:
        yield name, (value := getattr(module, name))
        if not inspect.isclass(value):
            continue
        ours = [base for base in reversed(value.__mro__) if base.__module__.startswith("fastvi")]
        for key, member in {key: member for base in ours for key, member in vars(base).items()}.items():
            if not key.startswith("_") and (inspect.isroutine(member) or isinstance(member, MEMBER_KINDS)):
                yield f"{name}.{key}", member


def has_own_docstring(value):
    if not inspect.isclass(value):
        return bool((value.__doc__ or "").strip())
    text = (vars(value).get("__doc__") or "").strip()
    return bool(text) and not text.startswith(f"{value.__name__}(")  # as dataclasses and named tuples write


@pytest.mark.parametrize("module", MODULES)
def test_public_names_have_their_own_docstrings(module):
    assert has_own_docstring(importlib.import_module(module))
    assert [name for name, value in public_objects(module) if not has_own_docstring(value)] == []


def public_names():
    """The full name of everything that the reference must describe."""
    names = {f"{module}.{name}" for module in MODULES for name, _ in public_objects(module)}
    return names - set(MODULES)


def test_the_reference_lists_exactly_the_public_names():
    text = "".join(prose(page) for page in (DOCS / "reference").glob("*.md"))
    public = {f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__}
    public |= {f"fastvi.{module}.{name}" for module in ("jax", "torch") for name in ("solve", "solve_affine")}
    assert sorted(re.findall(r"^::: (\S+)$", text, re.MULTILINE)) == sorted(public - set(MODULES))


def test_the_reference_lists_the_names_of_the_c_header():
    header = (Path(fv.get_include()) / "fastvi.h").read_text(encoding="utf-8")
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    names = {*re.findall(r"\bfastvi_\w+", code, re.IGNORECASE), *re.findall(r"\(\*(\w+)\)\(", code)}
    listed = re.findall(r"`([^`]+)`", prose(DOCS / "reference" / "c.md"))
    assert names - {*listed, *(f"FASTVI_{name}" for name in listed)} == {"FASTVI_H"}  # the include guard


def test_the_reference_lists_exactly_the_flags_of_the_command(capsys):
    for command in ("solve", "traffic", "config"):
        assert importlib.import_module("fastvi.cli").main([command, "--help"]) == 0
    flags = set(re.findall(r"^ +(--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    assert set(re.findall(r"`(--[a-z-]+)", prose(DOCS / "reference" / "command.md"))) == flags


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The HTML of each page, from a strict build."""
    if importlib.util.find_spec("mkdocs") is None:
        pytest.skip("needs the docs extra")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    return [page.read_text(encoding="utf-8") for page in folder.rglob("*.html")]


@needs_sources
def test_the_site_has_a_heading_for_every_public_name_and_method(site):
    headings = {name for page in site for name in re.findall(r'<h\d id="(fastvi[\w.]+)"', page)}
    assert sorted(public_names() - headings) == []


@needs_sources
def test_the_site_loads_nothing_from_other_hosts(site):
    loaded = {
        url for page in site for url in re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(.*?)"', page)
    }
    assert any(url.endswith(".js") for url in loaded)
    assert [url for url in loaded if re.match(r"(https?:)?//", url)] == []


PAPERS = {
    "Sun": fv.methods.PredictorCorrector(delta=1.35),
    "He and Yang": fv.methods.Multipliers(beta=1.0),
    "Li": fv.methods.ProximalADM(beta=1.0),
    "Sui and Liu": fv.methods.IDM(gamma=1.5),
    "Cohen and Chaplais": fv.methods.AuxiliaryProblem(steps=0.1),
}


def symbol_table(authors, column):
    """The cells of one column of a paper's table of symbols."""
    section = prose(DOCS / "papers.md").split(f"\n## {authors}: ")[1].split("\n## ")[0]
    heading, _, *rows = [line.split("|") for line in section.splitlines() if line.startswith("|")]
    return [cell for row in rows if (cell := row[heading.index(f" {column} ")].strip())]


def quoted(cells):
    return {name for cell in cells for name in re.findall(r"`([^`]+)`", cell)}


@needs_sources
@pytest.mark.parametrize("authors", PAPERS)
def test_the_code_that_the_papers_page_names_exists(authors):
    cells = symbol_table(authors, "Code")
    assert cells
    for cell in cells:
        names, path = re.fullmatch(r"(`.+`) in \[.+\]\((.+)\)", cell).groups()
        source = (DOCS / path).read_text(encoding="utf-8")
        defined = re.findall(r"^ *(?:def|class|cp?def|ctypedef) [^(:=\n]*?(\w+) ?[(:]", source, re.MULTILINE)
        assert quoted([names]) <= set(defined), cell


@pytest.mark.parametrize(("authors", "method"), PAPERS.items(), ids=PAPERS)
def test_the_papers_page_names_each_parameter_and_history_key(authors, method):
    named = {name.partition("=")[0] for name in quoted(symbol_table(authors, "Public name"))}
    assert set(inspect.signature(type(method)).parameters) <= named
    problem = fv.Problem(fv.Affine([[2, 1], [-1, 2]], [-1, -1]), fv.Orthant(2))
    history = fv.solve(problem, method=method, history=True).history
    assert quoted(symbol_table(authors, "History key")) | {"residual"} == set(history)
