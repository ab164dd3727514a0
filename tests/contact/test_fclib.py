"""FCLIB's files: every way to store a problem gives that problem, and every bad file gives its cause."""

import csv
import gzip
import re
import sys

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fastvi as fv
from fastvi.cli import main
from tests.support.datasets import DATA

h5py = pytest.importorskip("h5py")

STORAGES = ["triplets", "columns", "rows"]
CONTACTS, DOFS = 4, 15


def matrix_fields(A, storage, *, spare=0, split=False):
    """`spare` adds room full of rubbish. `split` stores each entry twice, as a quarter and the rest."""
    rows, columns = np.nonzero(A)
    x = A[rows, columns]
    if split:
        rows, columns, x = np.tile(rows, 2), np.tile(columns, 2), np.concatenate([x / 4, x - x / 4])
    order = np.random.default_rng(0).permutation(x.size)
    i, p, nz = rows[order], columns[order], x.size
    if storage != "triplets":
        lines, places, count, nz = (
            (rows, columns, len(A), -2) if storage == "rows" else (columns, rows, len(A.T), -1)
        )
        order = order[np.argsort(lines[order], kind="stable")]
        i, p = places[order], np.concatenate([[0], np.cumsum(np.bincount(lines, minlength=count))])
    sizes = {"m": len(A), "n": len(A.T), "nz": nz, "nzmax": x.size + spare}
    fields = {name: np.int32([size]) for name, size in sizes.items()}
    return fields | {
        "p": np.int32(p),
        "i": np.int32([*i, *[-7] * spare]),
        "x": [*x[order], *[np.nan] * spare],
    }


def fields_of(data, storage="triplets", **how):
    """Each dataset of the file for a problem, by its path."""
    root = "fclib_local" if "W" in data else "fclib_global"
    fields = {f"{root}/spacedim": np.int32([len(data.get("q", data.get("w"))) // len(data["mu"])])}
    for name, value in data.items():
        if np.ndim(value) == 1:
            fields[f"{root}/vectors/{name}"] = value
        else:
            fields |= {f"{root}/{name}/{k}": v for k, v in matrix_fields(value, storage, **how).items()}
    return fields


def random_data(form, dimension=3):
    rng, size = np.random.default_rng(1), CONTACTS * dimension
    mu, w = rng.uniform(0.1, 1, CONTACTS), rng.normal(size=size)
    H = rng.normal(size=(DOFS, size)) * (rng.random((DOFS, size)) < 0.6)
    if form == "local":  # not quite symmetric, so that a transpose shows
        return {"W": H.T @ H + np.eye(size) + 0.1 * np.eye(size, k=1), "q": w, "mu": mu}
    M = 4 * np.eye(DOFS) + np.eye(DOFS, k=2) + np.eye(DOFS, k=-2)
    return {"M": M, "H": H, "f": rng.normal(size=DOFS), "w": w, "mu": mu}


def problem_of(data, **options):
    return (fv.contact.local_problem if "W" in data else fv.contact.global_problem)(**data, **options)


@pytest.fixture
def write(tmp_path):
    """Writes datasets by their paths. None leaves one out, and a dict has the keywords that create it."""

    def write_file(fields, name="problem.hdf5", **options):
        with h5py.File(tmp_path / name, "w", **options) as file:
            for path, value in fields.items():
                if isinstance(value, dict):
                    file.create_dataset(path, **value)
                elif value is not None:
                    file[path] = value
        return tmp_path / name

    return write_file


@pytest.fixture
def data_in(monkeypatch):
    """Reads a file as far as the arrays that it hands on."""

    def read(path, **options):
        with monkeypatch.context() as patch:
            for name in ("local_problem", "global_problem"):
                patch.setattr(f"fastvi.contact._fclib.{name}", lambda relaxed, **data: data)
            data = fv.contact.read_fclib(path, **options)
        return {name: x.toarray() if scipy.sparse.issparse(x) else x for name, x in data.items()}

    return read


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-15, err_msg=name)


@pytest.mark.parametrize(
    "how", [{}, {"spare": 5}, {"split": True}], ids=["plain", "spare room", "duplicates"]
)
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("form", ["local", "global"])
def test_each_storage_gives_the_data(write, data_in, form, dimension, storage, how):
    data = random_data(form, dimension)
    assert_same(data_in(write(fields_of(data, storage, **how))), data)


@pytest.mark.parametrize(
    "rewrite",
    [
        np.float64,
        np.squeeze,
        lambda x: np.reshape(x, (1, -1)),
        lambda x: np.reshape(x, (-1, 1)),
        lambda x: np.asarray(x).astype(np.asarray(x).dtype.newbyteorder(">")),
        lambda x: {"data": x, "compression": "gzip", "shuffle": True},
    ],
    ids=["all floats", "scalars", "rows", "columns", "big-endian", "compressed"],
)
def test_other_writers_habits_change_nothing(write, data_in, rewrite):
    data = random_data("global")
    fields = {path: rewrite(np.asarray(value)) for path, value in fields_of(data, "rows", spare=2).items()}
    fields |= {"fclib_global/info/title": "A title", "solution/r": [np.nan]}
    assert_same(data_in(write(fields, "näme", userblock_size=512)), data)


def test_triplets_with_rows_in_p_are_recognised_by_the_shape_of_h(write, data_in):
    fields = fields_of(data := random_data("global"))
    for name in "MH":
        i, p = f"fclib_global/{name}/i", f"fclib_global/{name}/p"
        fields[i], fields[p] = fields[p], fields[i]
    assert_same(data_in(write(fields)), data)


@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("form", ["local", "global"])
def test_a_file_solves_as_its_arrays_do(write, form, relaxed):
    data = random_data(form)
    found = fv.solve(fv.contact.read_fclib(write(fields_of(data)), relaxed=relaxed))
    assert_allclose(found.x, fv.solve(problem_of(data, relaxed=relaxed)).x, atol=1e-6)
    assert abs(found.x - fv.solve(problem_of(data, relaxed=not relaxed)).x).max() > 1e-3


@pytest.mark.parametrize("triangle", [np.triu, np.tril])
def test_a_stored_triangle_of_m_is_completed(write, triangle):
    data = random_data("global")
    problem = fv.contact.read_fclib(write(fields_of(data | {"M": triangle(data["M"])})))
    answer = problem.interpret(fv.solve(problem))
    assert_allclose(data["M"] @ answer.global_velocities, data["H"] @ answer.reactions + data["f"], atol=1e-9)


@pytest.mark.parametrize(
    "path", sorted((DATA / "friction").glob("*.hdf5")) or [None], ids=lambda p: p and p.stem
)
def test_the_public_files_equal_their_twins(data_in, path):
    if path is None:
        pytest.skip("FASTVI_DATA has no friction problems")
    with np.load(path.with_suffix(".npz")) as twin:
        expected = {name: twin[name] for name in ("q", "f", "w", "mu") if name in twin}
        for name in (name for name in "WMH" if f"{name}_data" in twin):
            parts = tuple(twin[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
            expected[name] = scipy.sparse.csr_array(parts, shape=tuple(twin[f"{name}_shape"])).toarray()
    assert_same(data_in(path), expected)


def test_a_file_with_both_forms_needs_a_choice(write, data_in):
    both = {form: random_data(form) for form in ("local", "global")}
    path = write(fields_of(both["local"]) | fields_of(both["global"]))
    with pytest.raises(ValueError, match="both a local and a global problem; choose one with `form`"):
        fv.contact.read_fclib(path)
    for form, data in both.items():
        assert_same(data_in(path, form=form), data)
    with pytest.raises(ValueError, match="form must be"):
        fv.contact.read_fclib(path, form="both")


def test_empty_equalities_are_no_obstacle(write, data_in):
    data = random_data("global")
    assert_same(data_in(write(fields_of(data | {"G": np.zeros((DOFS, 0)), "b": np.zeros(0)}))), data)


def refusal(path):
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: ") as caught:
        fv.contact.read_fclib(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("form", "more", "cause"),
    [
        (
            "local",
            {"V": np.ones((12, 1)), "R": np.ones((1, 1)), "s": [0.0]},
            "equality constraints (/fclib_local/V, ",
        ),
        ("local", {"s": [1.0]}, "equality constraints (/fclib_local/vectors/s)"),
        ("global", {"G": np.ones((DOFS, 2)), "b": [0.0, 1.0]}, "equality constraints (/fclib_global/G, "),
        ("global", {"mu_r": np.ones(CONTACTS)}, "mu_r is for rolling friction"),
        ("local", {"mu": [0.1, -0.2, 0.3, 0.4]}, "mu"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(write, form, more, cause):
    assert cause in refusal(write(fields_of(random_data(form) | more))).partition(".hdf5")[2]


def test_other_kinds_of_hdf5_file_are_named(write):
    assert "rolling friction" in refusal(write({"fclib_global_rolling/spacedim": [5]}))
    assert "neither /fclib_local nor /fclib_global" in refusal(write({"data/trips": np.eye(2)}))


def with_entry(k, value):
    return lambda x: np.where(np.arange(len(x)) == k % len(x), value, x)


UNSTORED = {"shape": (10**11,), "dtype": float, "chunks": (1000,)}


@pytest.mark.parametrize(
    ("storage", "name", "change", "cause"),
    [
        ("rows", "spacedim", [5], "spacedim must be 2 or 3, not 5, which stands for rolling friction"),
        ("rows", "spacedim", [2], "w has 12 entries, but needs 8, since mu has 4 entries and spacedim is 2"),
        ("rows", "spacedim", [3, 3], "spacedim must be one number, but has 2"),
        ("rows", "spacedim", "three", "spacedim must hold real numbers"),
        ("rows", "spacedim", h5py.Empty("i"), "spacedim must be one number, but has 0"),
        ("rows", "vectors/f", lambda x: x[1:], "M is 15 by 15, but must be 14 by 14, since f has 14 entries"),
        ("rows", "vectors/f", with_entry(3, np.nan), "f must hold finite numbers, but its entry 3 is nan"),
        ("rows", "vectors/f", lambda x: x + 1j, "f must hold real numbers, not complex128"),
        ("rows", "vectors/f", UNSTORED, "f declares 100,000,000,000 entries, but stores only 0 bytes"),
        ("rows", "vectors/mu", UNSTORED, "mu declares 100,000,000,000 entries"),
        ("rows", "vectors/w", UNSTORED, "w has 100,000,000,000 entries, but needs 12"),
        ("rows", "vectors/w", lambda x: x.reshape(4, 3), "w must be a vector, but has shape (4, 3)"),
        ("rows", "H/x", with_entry(0, np.inf), "H/x must hold finite numbers, but its entry 0 is inf"),
        ("rows", "H/x", lambda x: x[:-1], "H/x has "),
        ("rows", "H/m", [2**31 - 1], "H is 2,147,483,647 by 12, but must be 15 by 12"),
        ("rows", "H/n", [-12], "H is 15 by -12"),
        ("rows", "H/n", [12.5], "H/n must hold whole numbers, but its entry 0 is 12.5"),
        ("rows", "H/n", np.uint64([2**63]), "H/n must hold whole numbers"),
        ("rows", "H/nz", [-3], "H/nz must be a number of triplets, -1 for compressed columns or -2"),
        ("rows", "H/nz", [-1], "H/p has 16 entries, but needs 13"),
        ("rows", "H/nzmax", [3], "H/nzmax is 3, but the matrix has"),
        ("rows", "H/p", lambda x: x + 1, "H/p must start at 0 and never decrease"),
        ("rows", "H/p", with_entry(5, 0), "H/p must start at 0 and never decrease"),
        ("rows", "H/p", with_entry(-1, 2**31 - 1), "but the matrix has 2,147,483,647 entries"),
        (
            "rows",
            "H/i",
            with_entry(2, 12),
            "H/i must hold columns in the range 0 to 11, but its entry 2 is 12",
        ),
        (
            "columns",
            "H/i",
            with_entry(2, -1),
            "H/i must hold rows in the range 0 to 14, but its entry 2 is -1",
        ),
        ("triplets", "M/i", lambda x: x + 1, "M/i must hold rows in the range 0 to 14"),
        ("triplets", "H/p", with_entry(1, 12), "H/p must hold columns in the range 0 to 11"),
        ("triplets", "H/nz", [2**31 - 1], "entries, but 2,147,483,647 are needed"),
    ],
)
def test_bad_data_give_the_cause(write, storage, name, change, cause):
    fields, name = fields_of(random_data("global"), storage), f"fclib_global/{name}"
    fields[name] = change(np.asarray(fields[name])) if callable(change) else change
    assert cause in refusal(write(fields))


@pytest.mark.parametrize("form", ["local", "global"])
def test_each_missing_or_misplaced_part_is_named(write, form):
    fields = fields_of(random_data(form))
    for name in fields:
        assert f"/{name} is missing" in refusal(write(fields | {name: None}))
        assert f"/{name} must be an array" in refusal(write(fields | {name: None, f"{name}/inner": 1}))
    assert f"/fclib_{form} must be a group" in refusal(write({f"fclib_{form}": 1}))


def test_nothing_is_read_from_other_files(write, tmp_path):
    fields, q = fields_of(random_data("local")), "fclib_local/vectors/q"
    other = str(write(fields, "other.hdf5"))
    assert "/fclib_local is a link" in refusal(
        write({"fclib_local": h5py.ExternalLink(other, "fclib_local")})
    )
    assert "q is a link" in refusal(write(fields | {q: h5py.ExternalLink(other, q)}))
    detour = {q: h5py.SoftLink(f"/away/{q}"), "away": h5py.ExternalLink(other, "/")}
    assert "q is a link" in refusal(write(fields | detour))
    fields[q].tofile(tmp_path / "raw")
    raw = {"shape": (12,), "dtype": float, "external": [(str(tmp_path / "raw"), 0, 96)]}
    assert "q keeps its data in other files" in refusal(write(fields | {q: raw}))
    with h5py.File(path := write(fields | {q: None}), "r+") as file:
        layout = h5py.VirtualLayout((12,), float)
        layout[:] = h5py.VirtualSource(other, q, (12,))
        file.create_virtual_dataset(q, layout)
    assert "q keeps its data in other files" in refusal(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda content: b"", "the file is empty"),
        (lambda content: b"3\n4\n0.5 0.5\n", "this is not an HDF5 file"),
        (lambda content: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (gzip.compress, "compressed with gzip"),
        (lambda content: content[:6], "truncated"),
        (lambda content: content[:20], "truncated|damaged"),
        (lambda content: content[:-1], "truncated"),
        (lambda content: content.replace(b"\r\n", b"\n"), "copied as text"),
        (lambda content: content.replace(b"TREE", b"XXXX"), "damaged"),
        (lambda content: content.replace(b"SNOD", b"XXXX"), "damaged"),
    ],
)
def test_a_damaged_file_gives_the_cause(write, change, cause):
    path = write(fields_of(random_data("local")))
    path.write_bytes(change(path.read_bytes()))
    assert re.search(cause, refusal(path).partition(".hdf5")[2])


def test_a_wrong_path_and_a_missing_h5py_are_explained(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        fv.contact.read_fclib(tmp_path / "none.hdf5")
    with pytest.raises(TypeError, match="path must be the name of a file"):
        fv.contact.read_fclib(0)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        fv.contact.read_fclib(tmp_path / "none.hdf5")


# Unit masses on a floor: one rises, one sticks and two slide.
MASSES = {
    "M": np.eye(8),
    "H": np.eye(8),
    "f": [1.0, 1, -2, 0.5, -2, 3, -4, -3],
    "w": np.zeros(8),
    "mu": [0.5] * 4,
}
REACTIONS = np.array([0, 0, 2, -0.5, 2, -1, 4, 2])


@pytest.fixture
def command(capsys):
    def run(*arguments):
        return main(["solve", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", ["masses.hdf5", "no suffix"])
def test_the_command_prints_the_error_and_the_counts(write, command, name):
    status, out, err = command(write(fields_of(MASSES), name))
    assert (status, err) == (0, "")
    assert float(re.search(r"solved after .* with error (\S+)\.\n", out)[1]) <= 1e-8
    assert "4 contacts: 1 open, 1 sticking, 2 sliding.\n" in out


def test_the_command_writes_a_table(write, command, tmp_path):
    assert command(write(fields_of(MASSES)), "--out", tmp_path / "out.csv")[0] == 0
    heading, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert heading == ["contact", "state", "r_normal", "r_tangent", "u_normal", "u_tangent"]
    assert [row[1] for row in rows] == ["open", "sticking", "sliding", "sliding"]
    expected = np.hstack([REACTIONS.reshape(4, 2), (REACTIONS + MASSES["f"]).reshape(4, 2)])
    assert_allclose(np.array(rows)[:, 2:].astype(float), expected, atol=1e-7)


@pytest.mark.parametrize("data", [MASSES, {"W": np.eye(8), "q": MASSES["f"], "mu": MASSES["mu"]}])
def test_the_command_writes_the_problem_with_its_solution(write, command, data_in, tmp_path, data):
    path, out = write(fields_of(data) | {"solution/r": np.zeros(8)}), tmp_path / "out.hdf5"
    before = path.read_bytes()
    assert command(path, "--out", out)[0] == 0
    assert path.read_bytes() == before
    assert_same(data_in(out), data)
    with h5py.File(out) as file:
        assert sorted(file["solution"]) == ["r", "u", "v"][: 2 + ("M" in data)]
        assert_allclose(file["solution/r"], REACTIONS, atol=1e-7)
        assert_allclose(file["solution/u"], REACTIONS + MASSES["f"], atol=1e-7)


def test_the_command_takes_the_form_and_the_relaxation(write, command, tmp_path):
    data = random_data("local")
    path, out = write(fields_of(MASSES) | fields_of(data)), tmp_path / "out.h5"
    assert command(path, "--form", "local", "--relaxed", "--out", out)[0] == 0
    with h5py.File(out) as file:
        assert_allclose(file["solution/r"], fv.solve(problem_of(data, relaxed=True)).x, atol=1e-6)


def test_the_command_fails_in_one_line_and_writes_nothing(write, command, tmp_path):
    path, out = write(fields_of(random_data("local"))), tmp_path / "out.csv"
    (tmp_path / "text.hdf5").write_text("text")
    (tmp_path / "model.nl").write_text("g")
    for arguments, expected, cause in [
        (
            (path, "max_iter=1", "tol=1e-14", "--out", out),
            1,
            "was not solved: max_iter. No file was written.",
        ),
        ((path, "--out", path), 1, "will not overwrite"),
        ((path, "--out", tmp_path / "out.sol"), 1, "must end in .csv, .hdf5 or .h5"),
        ((tmp_path / "text.hdf5", "--out", out), 1, "this is not an HDF5 file"),
        ((tmp_path / "model.nl", "--relaxed"), 2, "only for FCLIB"),
    ]:
        status, _, err = command(*arguments)
        assert (status, err.count("\n"), cause in err) == (expected, 1, True), err
    assert list(tmp_path.glob("out*")) == []
