"""Contact problems in FCLIB's format.

A file has the group /fclib_local, with W and vectors/q, or /fclib_global, with M, H, vectors/f and vectors/w.
Either has `spacedim` and vectors/mu. A matrix is a group with the fields of CSparse's structure: its shape m
and n, indices p and i, values x, and nz, which is the number of triplets or else names a compressed form.
"""

import io
import os
from typing import Any, Literal

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fastvi._util.files import FilePath, require_path
from fastvi._util.hdf5 import Group, import_h5py, open_hdf5
from fastvi.contact._problem import ContactProblem, global_problem, local_problem

_BY_COLUMNS, _BY_ROWS = -1, -2  # the values of nz for compressed matrices
_ROLLING_DIMENSION = 5
_NO_ROLLING = "rolling friction, which fastvi does not solve"
# The matrices and the vector of each form's equality constraints.
_EQUALITIES = {"local": (("V", "R"), "s"), "global": (("G",), "b")}


def read_fclib(
    path: FilePath, *, relaxed: bool = False, form: Literal["local", "global"] | None = None
) -> ContactProblem:
    """Read a frictional contact problem from an HDF5 file in FCLIB's format.

    It needs h5py. Solutions and guesses in the file are not read.

    Parameters
    ----------
    path : str or path-like
        The file, with a local or a global problem in two or three dimensions.
    relaxed : bool, default False
        Whether to take the convex relaxation in place of Coulomb's law.
    form : {"local", "global"}, optional
        Which problem to read. It is needed only if the file holds both.

    Returns
    -------
    ContactProblem
        What `local_problem` or `global_problem` makes of the file's data.

    Raises
    ------
    ValueError
        If the file is damaged or inconsistent, has links in place of data, or has equality constraints or
        rolling friction. The message names the part at fault.

    Notes
    -----
    Matrices may be triplets, compressed columns or compressed rows, and duplicate entries add up. In
    triplets, `i` has the rows and `p` the columns, as Siconos writes them. FCLIB's header says the
    opposite, and a file is read in that way if its H fits no other.

    Examples
    --------
    A unit mass is pressed on the floor and pushed sideways, harder than friction can resist.

    >>> import os, tempfile
    >>> import h5py
    >>> import fastvi as fv
    >>> W = {"m": 2, "n": 2, "nz": 2, "nzmax": 2, "i": [0, 1], "p": [0, 1], "x": [1.0, 1.0]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with h5py.File(path := os.path.join(folder, "mass.hdf5"), "w") as file:
    ...         file.create_group("fclib_local/W").update(W)
    ...         file["fclib_local"].update({"spacedim": 2, "vectors/q": [-1, 2], "vectors/mu": [0.5]})
    ...     problem = fv.contact.read_fclib(path)
    >>> fv.solve(problem).x.round(6).tolist()
    [1.0, -0.5]
    """
    require_path(path, "path")
    if form not in (None, *_EQUALITIES):
        raise ValueError(f'form must be "local", "global" or None, not {form!r}')
    with open_hdf5(path, "reading an FCLIB file") as root:
        form = form or _only_form(root)
        group = root.group(f"fclib_{form}")
        _refuse_equalities(group, *_EQUALITIES[form])
        data = _local_data(group) if form == "local" else _global_data(group)
    try:
        return (local_problem if form == "local" else global_problem)(**data, relaxed=relaxed)
    except ValueError as error:
        raise ValueError(f"{os.fsdecode(path)}: {error}") from None


def with_solution(path: FilePath, answer: Any) -> bytes:
    """Return the content of an FCLIB file with this answer as its /solution, in place of any that it has."""
    with open(path, "rb") as source:
        content = io.BytesIO(source.read())
    with import_h5py("writing an FCLIB file").File(content, "r+") as file:
        if file.id.links.exists(b"solution"):
            del file["solution"]
        vectors = {"r": answer.reactions, "u": answer.velocities, "v": answer.global_velocities}
        file.create_group("solution").update({name: x for name, x in vectors.items() if x.size})
    return content.getvalue()


def _only_form(root: Group) -> Literal["local", "global"]:
    if "fclib_global_rolling" in root:
        raise ValueError(f"/fclib_global_rolling is a problem with {_NO_ROLLING}")
    is_local, is_global = "fclib_local" in root, "fclib_global" in root
    if is_local and is_global:
        raise ValueError("the file holds both a local and a global problem; choose one with `form`")
    if not is_local and not is_global:
        raise ValueError("this is not an FCLIB file: it has neither /fclib_local nor /fclib_global")
    return "local" if is_local else "global"


def _refuse_equalities(group: Group, matrices: tuple[str, ...], vector: str) -> None:
    """A writer may store these with no constraint in them."""
    vectors = group.group("vectors")
    found = [group.path_of(name) for name in matrices if name in group and group.group(name).integer("n")]
    if vector in vectors and vectors.length(vector):
        found.append(vectors.path_of(vector))
    if found:
        raise ValueError(
            f"the problem has equality constraints ({', '.join(found)}), which are not supported"
        )


def _contacts(group: Group) -> tuple[NDArray[np.float64], int, str]:
    """Return mu, the number of reactions, and where that number comes from."""
    vectors, dimension = group.group("vectors"), group.integer("spacedim")
    if "mu_r" in vectors:
        raise ValueError(f"{vectors.path_of('mu_r')} is for {_NO_ROLLING}")
    if dimension not in (2, 3):
        rolling = f", which stands for {_NO_ROLLING}" * (dimension == _ROLLING_DIMENSION)
        raise ValueError(f"{group.path_of('spacedim')} must be 2 or 3, not {dimension}{rolling}")
    mu = vectors.floats("mu", vectors.length("mu"))
    return mu, mu.size * dimension, f"mu has {mu.size:,} entries and spacedim is {dimension}"


def _local_data(group: Group) -> dict[str, Any]:
    mu, size, reason = _contacts(group)
    q = _vector(group, "q", size, reason)
    return {"W": _matrix(group, "W", (size, size), reason), "q": q, "mu": mu}


def _global_data(group: Group) -> dict[str, Any]:
    mu, size, reason = _contacts(group)
    w, vectors = _vector(group, "w", size, reason), group.group("vectors")
    f = vectors.floats("f", vectors.length("f"))
    swapped, about_f = _has_rows_in_p(group.group("H"), (f.size, size)), f"f has {f.size:,} entries"
    M = _matrix(group, "M", (f.size, f.size), about_f, swapped)
    H = _matrix(group, "H", (f.size, size), f"{about_f}, {reason}", swapped)
    return {"M": M, "H": H, "f": f, "w": w, "mu": mu}


def _vector(group: Group, name: str, size: int, reason: str) -> NDArray[np.float64]:
    vectors = group.group("vectors")
    if (length := vectors.length(name)) != size:
        raise ValueError(
            f"{vectors.path_of(name)} has {length:,} entries, but needs {size:,}, since {reason}"
        )
    return vectors.floats(name, size)


def _has_rows_in_p(matrix: Group, shape: tuple[int, int]) -> bool:
    """Say whether the matrix has triplets that fit its shape only if p has the rows and i the columns."""
    if (count := matrix.integer("nz")) <= 0:
        return False
    i, p = (matrix.integers(name, count).max() for name in "ip")
    return bool((i >= shape[0] or p >= shape[1]) and p < shape[0] and i < shape[1])


def _matrix(
    group: Group, name: str, shape: tuple[int, int], reason: str, swapped: bool = False
) -> scipy.sparse.csr_array:
    """Entries beyond the count are spare room, which may hold anything."""
    matrix = group.group(name)
    m, n, kind = (matrix.integer(field) for field in ("m", "n", "nz"))
    if (m, n) != shape:
        needed = f"must be {shape[0]:,} by {shape[1]:,}, since {reason}"
        raise ValueError(f"{group.path_of(name)} is {m:,} by {n:,}, but {needed}")
    if kind >= 0:
        count = _within_room(matrix, kind)
        rows = _indices(matrix, "p" if swapped else "i", count, m, "row")
        columns = _indices(matrix, "i" if swapped else "p", count, n, "column")
    elif kind == _BY_COLUMNS:
        rows, columns = _compressed(matrix, n, m, "row")
    elif kind == _BY_ROWS:
        columns, rows = _compressed(matrix, m, n, "column")
    else:
        kinds = (
            f"a number of triplets, {_BY_COLUMNS} for compressed columns or {_BY_ROWS} for compressed rows"
        )
        raise ValueError(f"{matrix.path_of('nz')} must be {kinds}, not {kind}")
    result = scipy.sparse.csr_array((matrix.floats("x", rows.size), (rows, columns)), shape=shape)
    result.eliminate_zeros()
    return result


def _compressed(matrix: Group, lines: int, size: int, what: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each entry's place in its line, which has this size, and the number of that line."""
    if (length := matrix.length("p")) != lines + 1:
        raise ValueError(f"{matrix.path_of('p')} has {length:,} entries, but needs {lines + 1:,}")
    starts = matrix.integers("p", length)
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise ValueError(f"{matrix.path_of('p')} must start at 0 and never decrease")
    places = _indices(matrix, "i", _within_room(matrix, int(starts[-1])), size, what)
    return places, np.repeat(np.arange(lines), np.diff(starts))


def _within_room(matrix: Group, count: int) -> int:
    if (room := matrix.integer("nzmax")) < count:
        raise ValueError(f"{matrix.path_of('nzmax')} is {room:,}, but the matrix has {count:,} entries")
    return count


def _indices(matrix: Group, name: str, count: int, size: int, what: str) -> NDArray[np.int64]:
    indices = matrix.integers(name, count)
    if (outside := np.flatnonzero((indices < 0) | (indices >= size))).size:
        found = f"its entry {outside[0]} is {indices[outside[0]]}"
        raise ValueError(
            f"{matrix.path_of(name)} must hold {what}s in the range 0 to {size - 1}, but {found}"
        )
    return indices
