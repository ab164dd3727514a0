"""The public API as plain data, and what an earlier snapshot of it has that the present one lacks.

This module also runs under earlier releases, so it relies on no particular name in fastvi.
"""

import enum
import functools
import importlib
import inspect
import pkgutil
import types

import numpy as np
import scipy.sparse

import fastvi as fv

_PROTOCOL = ("__call__", "__len__", "__getitem__", "__iter__", "__bool__")
_FRAMEWORKS = ("jax", "torch")  # which `make test` does without; tests/frameworks/ holds their signatures
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def _is_ours(kind):
    return kind.__module__.partition(".")[0] == "fastvi"


def public_modules(package=fv):
    """The package, and each module below it with no private part in its path."""
    yield package
    for found in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if not found.name.startswith("_") and found.name not in _FRAMEWORKS:
            yield from public_modules(importlib.import_module(f"{package.__name__}.{found.name}"))


@functools.cache
def exported():
    """Each value in each `__all__`, by its dotted path."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in public_modules()
        for name in getattr(module, "__all__", [])
    }


def is_public(value):
    """Whether this is an instance of an exported class, or a model's answer."""
    classes = tuple(filter(inspect.isclass, exported().values()))
    return _is_ours(type(value)) and (isinstance(value, classes) or hasattr(value, "success"))


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def attributes(value):
    """An object's public attributes other than its methods, by name. Reading them may raise."""
    names = [name for name in dir(value) if not name.startswith("_")]
    return {name: getattr(value, name) for name in names if not _is_method(getattr(type(value), name, None))}


def plain(value):
    """The value in built-in types. Of what has no such form, such as a function, only None remains."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, Exception):
        return [type(value).__name__, str(value)]
    if isinstance(value, int | float | str):
        return value
    if is_public(value) or isinstance(value, types.SimpleNamespace):
        return plain(attributes(value))
    return None


def _parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        " ".join([each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])])
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_") and each.name != "self"
    ]


def _class_entries(path, kind, public_classes):
    yield path, None
    for base in kind.__mro__[1:-1]:
        if base in public_classes or base.__module__ in ("builtins", "collections.abc"):
            yield f"{path} is a {base.__name__}", None
    if issubclass(kind, enum.Enum):
        yield from ((f"{path}.{member.name} is {member.value!r}", None) for member in kind)
        return
    for name in {name for base in kind.__mro__ if _is_ours(base) for name in vars(base)}:
        if not name.startswith("_") or name in _PROTOCOL or (name == "__init__" and kind in public_classes):
            member = getattr(kind, name)
            yield f"{path}.{name}", _parameters(member) if _is_method(member) else None


def snapshot(objects):
    """Each public name, with its parameters if it is a function and otherwise with None.

    The `objects` add the attributes that only an instance has, and the classes that are returned but are in
    no `__all__`.
    """
    names = exported()
    entries = dict.fromkeys(f"import {module.__name__}" for module in public_modules())
    classes = {value for value in names.values() if inspect.isclass(value)}
    for path, value in names.items():
        if inspect.isclass(value):
            entries.update(_class_entries(path, value, classes))
        else:
            entries[path] = _parameters(value) if callable(value) else None
    for value in objects:
        kind = type(value)
        if is_public(value) and not isinstance(value, enum.Enum | Exception):
            entries.update(dict.fromkeys(f"{kind.__name__}().{name}" for name in attributes(value)))
            if kind not in classes:
                entries.update(_class_entries(f"{kind.__name__}()", kind, classes))
    return dict(sorted(entries.items()))


def _broken_calls(old, new):
    """How a call that was valid with the old parameters could fail, or change its meaning."""
    old, new = ({name: rest for name, *rest in (text.split(" ", 2) for text in each)} for each in (old, new))
    for place, (name, (kind, *default)) in enumerate(old.items()):
        if kind.startswith("VAR_"):
            if [kind] not in new.values():
                yield f"no longer takes any number of {name}"
        elif name not in new:
            yield f"has lost {name}"
        elif new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"has made {name} {new[name][0]}"
        elif kind in _POSITIONAL and list(new).index(name) != place:
            yield f"has moved {name}"
        elif default and new[name][1:] != default:
            yield f"has changed the default of {name} from {default[0]}"
    for name, (kind, *default) in new.items():
        if name not in old and not default and not kind.startswith("VAR_"):
            yield f"requires the new {name}"


def incompatibilities(old, new):
    """What would break a program that was written for the `old` snapshot, as sentences."""
    found = []
    for path, parameters in old.items():
        if path not in new:
            found.append(f"{path}: gone")
        elif parameters is not None and new[path] is None:
            found.append(f"{path}: no longer a function")
        elif parameters is not None:
            found += [f"{path}: {fault}" for fault in _broken_calls(parameters, new[path])]
    return found
