"""The public docstrings have NumPy's sections, agree with the code, and hold examples that run."""

import dataclasses
import doctest
import functools
import importlib
import inspect
import re

import pytest

SUBMODULES = ["methods", "kernels", "models", "nested", "traffic", "plot", "pyomo", "cli"]
MODULES = ["fastvi", *(f"fastvi.{name}" for name in SUBMODULES)]
# An example needs an extra if it matches the extra's pattern.
EXTRAS = {
    "matplotlib": r"\bmatplotlib\b|\bplot\.",
    "pandas": r"\bpandas\b|\.to_frame\(",
    "h5py": r"\bh5py\b",
    "numba": r"\bnumba\b",
    "distributed": r"\bdistributed\b",
    "tqdm": r"\btqdm\b|\bprogress=True",
}
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
YEAR = re.compile(r"\b(1[89]|20)\d\d\b")


def is_ours(value):
    return getattr(value, "__module__", "").split(".")[0] == "fastvi"


def members(cls, public):
    """The public methods and properties that a class defines, or inherits from a private class of fastvi."""
    found = {}
    for base in cls.__mro__:
        if base is not cls and (base in public or not is_ours(base)):
            break
        found = vars(base) | found
    for name in sorted(name for name in found if not name.startswith("_")):
        member = getattr(cls, name) if isinstance(found[name], classmethod | staticmethod) else found[name]
        if inspect.isroutine(member) or isinstance(member, property | functools.cached_property):
            yield name, member


def collect():
    """Return the names of every `__all__`, and those with their members and the types that they return."""
    exported = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                exported[f"{module.__name__}.{name}"] = value
    public = list(exported.values())
    found, queue = {}, list(exported.items())
    while queue:
        name, value = queue.pop(0)
        found[name] = value
        if inspect.isclass(value):
            queue += [(f"{name}.{key}", member) for key, member in members(value, public)]
        elif inspect.isclass(kind := getattr(value, "__annotations__", {}).get("return")):
            is_new = is_ours(kind) and kind not in public and kind not in found.values()
            if is_new and not kind.__name__.startswith("_"):
                queue.append((f"{kind.__module__}.{kind.__name__}", kind))
    return exported, found


EXPORTED, OBJECTS = collect()
DOCUMENTED = OBJECTS | {name: importlib.import_module(name) for name in MODULES}


def docstring(value):
    return inspect.cleandoc(value.__doc__ or "")


def sections(value):
    _, *parts = HEADING.split(docstring(value))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """Each entry starts at the margin, and goes on over the indented lines that follow."""
    return re.findall(r"^\S.*(?:\n+ +.*)*", section, re.MULTILINE)


def names_in(section):
    heads = (entry.splitlines()[0].split(" :")[0] for entry in entries(section))
    return [name.strip().lstrip("*") for head in heads for name in head.split(",")]


def faults(value, *, exported):
    """List what the docstring lacks, and where it disagrees with the code."""
    found, parts = [], sections(value)
    if not docstring(value):
        found.append("There is no docstring.")
    if (exported or dataclasses.is_dataclass(value)) and ">>>" not in parts.get("Examples", ""):
        found.append("There are no Examples.")
    if is_called_by_users(value, exported):
        documented = sorted(names_in(parts.get("Parameters", "")))
        actual = sorted(set(inspect.signature(value).parameters) - {"self"})
        if documented != actual:
            found.append(f"The Parameters are {documented}, but the signature has {actual}.")
    elif dataclasses.is_dataclass(value):
        documented = set(names_in(parts.get("Attributes", "")))
        fields = {field.name for field in dataclasses.fields(value) if not field.name.startswith("_")}
        found += [f"The Attributes lack {name}." for name in sorted(fields - documented)]
        found += [f"There is no attribute {n}." for n in sorted(documented - fields - set(dir(value)))]
    undated = [entry for entry in entries(parts.get("References", "")) if not YEAR.search(entry)]
    return found + [f"This reference has no year: {entry}" for entry in undated]


def is_called_by_users(value, exported):
    """Users call functions and most classes, but not the types of results, which list Attributes instead."""
    if not inspect.isclass(value):
        return callable(value) and not inspect.ismodule(value)
    parts = sections(value)
    has_constructor = inspect.isfunction(value.__init__) and is_ours(value.__init__)
    return "Parameters" in parts or (exported and has_constructor and "Attributes" not in parts)


def run_examples(name, text):
    """Run the examples in an empty namespace, and return doctest's report of those that fail."""
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    report = []
    doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_sections_agree_with_the_code(name):
    assert faults(DOCUMENTED[name], exported=name in EXPORTED) == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name, value in DOCUMENTED.items() if ">>>" in docstring(value)])
def test_examples_run(name, tmp_path, monkeypatch, request):
    text = docstring(DOCUMENTED[name])
    source = "".join(example.source for example in doctest.DocTestParser().get_examples(text))
    for extra, pattern in EXTRAS.items():
        if re.search(pattern, source):
            pytest.importorskip(extra)
    if re.search(EXTRAS["matplotlib"], source):
        pyplot = importlib.import_module("matplotlib.pyplot")
        pyplot.switch_backend("Agg")
        request.addfinalizer(lambda: pyplot.close("all"))
    monkeypatch.chdir(tmp_path)
    report = run_examples(name, text)
    assert not report, report


def test_members_and_returned_types_are_collected():
    assert {
        "fastvi.traffic.Network.cost",
        "fastvi.traffic.Paths.incidence",
        "fastvi.models._cournot.Cournot.interpret",
        "fastvi.models._cournot.CournotAnswer.success",
    } <= OBJECTS.keys()


def test_a_faulty_docstring_is_caught():
    def scale(x, factor):
        """Multiply.

        Parameters
        ----------
        x, weight : float
            The second is misnamed.

        References
        ----------
        - A. Author, "A title that goes on
          to a second line", 1999.
        - B. Author, "Another title".
        """

    assert faults(scale, exported=True) == [
        "There are no Examples.",
        "The Parameters are ['weight', 'x'], but the signature has ['factor', 'x'].",
        'This reference has no year: - B. Author, "Another title".',
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [">>> 1 + 1\n3", ">>> fv.solve", ">>> import warnings; warnings.warn('no')"])
def test_a_wrong_output_a_missing_import_and_a_warning_are_caught(text):
    assert "Failed example" in run_examples("faulty", text)
