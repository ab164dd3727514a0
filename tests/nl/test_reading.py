"""Files as people save them, damaged files, what is refused, and the limits."""

import os
import pickle
import re
import struct
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import nl_fuzz
from tests.support.nl_oracle import Row
from tests.support.nl_samples import HS71, MARKET, PROGRAMME, system_of
from tests.support.nl_writer import FREE, build, content, write

TEXT = content(MARKET).decode()
MARKET_SOLUTION = [2, 4, 0.5, 0, 0.25, 0]


def solution(problem):
    return problem.interpret(fv.solve(problem))


def edited(text, number, line):
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


def one_equation(expression):
    """The text of `expression complements x`."""
    return content(build({"x": FREE}, ["sin(x) @ x"])).decode().replace("o41\nv0\n", f"{expression}\n")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "\ufeff" + TEXT,
        TEXT.encode("utf-16"),
        TEXT.rstrip(),
        "\n" + TEXT.replace("\n", " \t\n\n  ") + "\n",
        TEXT.replace("\n", "\t# café\n").encode("latin-1"),
        TEXT.replace(" ", "\t "),
        TEXT.replace("n16.0", "s16").replace("n2.0", "l2").replace("n0.125", "n+1.25E-001"),
        TEXT.replace("2 0.0\n", "0 0 Infinity\n").replace("\n3\n", "\n0 -Inf inf\n"),
        TEXT.replace("V6", "S0 1 priority\n0 -3\nS5 1 scaling_factor\n1 0.5\nS0 1 sosno\n0 0\nV6", 1),
    ],
    ids=range(11),
)
def test_a_file_reads_like_a_clean_one(load_bytes, saved):
    assert saved != TEXT
    assert_allclose(solution(load_bytes(saved)).values, MARKET_SOLUTION, atol=1e-9)


@pytest.mark.parametrize(("letter", "order", "code"), [(b"b", "<", "i"), (b"b", ">", "i"), (b"z", ">", "h")])
def test_the_rarer_binary_records(load_bytes, letter, order, code):
    data = letter + content(build({"x": FREE}, ["sin(x) @ x"]), order)[1:]
    old = struct.pack(f"{order}cici", b"o", 41, b"v", 0)
    new = struct.pack(f"{order}c{code}chc{code}cici", b"o", 2, b"s", -3, b"o", 0, b"v", 0, b"l", -70000)
    suffixes = struct.pack(
        f"{order}ciii2siiciii1sid", b"S", 0, 1, 2, b"ab", 0, -1, b"S", 4, 1, 1, b"c", 0, 0.5
    )
    assert load_bytes(data.replace(old, new) + suffixes).f([1]) == [-3 * (1 - 70000)]


def test_numbers_are_correctly_rounded(load_bytes, rng):
    texts = [repr(float(v)) for v in rng.normal(size=3000) * 10.0 ** rng.integers(-8, 20, 3000)]
    texts += [
        f"{rng.integers(10**18)}"[:k] + f".{rng.integers(10**18)}"[: 19 - k] for k in [1, 4, 9, 16] * 500
    ]
    texts += [f"{2**52 + k}.5" for k in range(50)] + [f"{2**53 + k}" for k in range(50)]  # ties
    texts += ["5e-324", "1.7976931348623157e308", "0." + "0" * 400 + "1e400", "1" * 300, ".5", "5.", "-0"]
    names = [f"x{k}" for k in range(len(texts))]
    model = build(dict.fromkeys(names, FREE))
    model.rows = [Row(tokens=[("n", 7.0)], partner=k) for k in range(len(texts))]
    text = content(model).decode().replace("n7.0", "n{}").format(*texts)
    assert_array_equal(load_bytes(text).f.q, [float(text) for text in texts])


def test_the_ways_to_name_a_file(tmp_path):
    write(MARKET, stub := tmp_path / "märket.v2")
    for path in (stub, f"{stub}.nl", os.fsencode(stub), np.str_(stub)):
        assert fv.read_nl(path).names[0] == "p"
    os.rename(f"{stub}.nl", stub)
    assert fv.read_nl(stub).names[0] == "p"
    with pytest.raises(FileNotFoundError, match=r"missing\.nl"):
        fv.read_nl(tmp_path / "missing")
    with pytest.raises(OSError, match=tmp_path.name):
        fv.read_nl(tmp_path)
    with pytest.raises(TypeError, match="path must be the name of a file"):
        fv.read_nl(3)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_long_file_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.nl")
    writer = threading.Thread(target=pipe.write_text, args=[TEXT.replace("\n", f"#{'-' * 1000}\n")])
    writer.start()
    problem = fv.read_nl(pipe)
    writer.join()
    assert_allclose(solution(problem).values, MARKET_SOLUTION, atol=1e-9)


NAMES = "p\nq['a b']\ntaxé\nidle\nrate\ngap\n"


@pytest.mark.parametrize(
    "columns",
    [
        NAMES.encode(),
        NAMES.encode("cp1252"),
        NAMES.encode("utf-16"),
        NAMES.replace("\n", " \r\n").encode("utf-8-sig") + b"\r\n",
        NAMES.rstrip().encode(),
        (NAMES + "demand\ncost\n").encode(),
    ],
    ids=range(6),
)
def test_names(tmp_path, columns):
    path = write(MARKET, tmp_path / "model")
    (tmp_path / "model.col").write_bytes(columns)
    answer = solution(fv.read_nl(path))
    assert answer.variable_names == tuple(NAMES.splitlines())
    assert answer.constraint_names == ("c0", "c1", "c2", "c3", "c4")


@pytest.mark.parametrize("stale", [None, b"", b"a\nb\n", b"a\n" * 6, bytes(range(256))], ids=range(5))
def test_names_that_do_not_fit_are_not_used(tmp_path, stale):
    path = write(MARKET, tmp_path / "model", names=False)
    for ending in () if stale is None else ("col", "row"):
        (tmp_path / f"model.{ending}").write_bytes(stale)
    answer = solution(fv.read_nl(path))
    assert (answer.variable_names[5], answer.constraint_names[0]) == ("_svar[6]", "_scon[1]")


def test_the_header_for_a_sol_file(load_bytes):
    assert load_bytes(TEXT)._header() == (False, (1, 1, 0), None, 6, 5)
    assert load_bytes(edited(TEXT, 1, "g3 0 3 0 1e-7 # problem"))._header()[1:3] == ((0, 3, 0), 1e-7)
    assert load_bytes(edited(TEXT, 1, "g"))._header().options == ()
    assert load_bytes(content(HS71, ">"))._header() == (True, (1, 1, 0), None, 4, 2)


@pytest.mark.parametrize("binary", [None, "<"])
@pytest.mark.parametrize("model", [MARKET, PROGRAMME], ids=["market", "programme"])
def test_a_file_that_is_cut_off_anywhere_is_refused(load_bytes, model, binary):
    """Only a cut within the last number of a text can pass, as a file without its final newline."""
    data = content(model, binary)
    for length in range(len(data) if binary else data.rindex(b" ") + 1):
        with pytest.raises(ValueError, match=r"model\.nl, (line|byte) \d+: ") as caught:
            load_bytes(data[:length])
        place = re.search(r"(line|byte) (\d+)", str(caught.value))
        assert int(place[2]) <= (length if place[1] == "byte" else data[:length].count(b"\n") + 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g3 1 1 0", "<html>", "expected the header of an .nl file"),
        ("g3 1 1 0", "good morning", "expected the header of an .nl file"),
        ("g3 1 1 0", "h3 1 1 0", "64-bit"),
        (" 6 5 0 0 2", " 0 5 0 0 2", "no variables"),
        (" 6 5 0 0 2", " 6 5", "expected a count of the header, but found the end of the line"),
        (" 6 5 0 0 2", " 2000000000 5 0", "declares 2,000,000,000 variables"),
        (" 6 5 0 0 2", " 6 99999999999 0", "of at most 2147483647"),
        (" 2 0 0 0 0", " 2000000000 2000000000 0 0 0", "defined variables"),
        ("n16.0", "n16,5", "expected a number, but found '16,5'"),
        ("n16.0", "nnan", "expected a number, but found 'nan'"),
        ("n16.0", "n16 5", "expected the end of the line, but found '5'"),
        ("n16.0", "v7", "defined variable 7 is used before its V segment"),
        ("n16.0", "v8", "index is 8, but must be less than 8"),
        ("n16.0", "v-1", "expected a variable's index"),
        ("o3", "o7", "no operator with the code 7"),
        ("V7 1 0", "V6 1 0", "variable 6 exists already"),
        ("C2", "C1", "the constraint 'c1' has a second C segment"),
        ("C2", "Q2", "expected the letter that starts a segment, but found 'Q2'"),
        ("5 3 2", "5 3 1", "the variable 'p' complements both the constraint 'c0' and the constraint 'c1'"),
        ("5 3 2", "5 3 0", "numbered from 1"),
        ("0 0.0 10.0", "0 11 10", "no number lies between the bounds 11.0 and 10.0 of the variable 'q'"),
        ("0 0.0 10.0", "6 0 10", "kind of bounds"),
        ("2 -1.0", "1 -1.0", "the constraint 'c2' lists the variable 'q' twice"),
        ("1 0.25", "1 1e999", "a coefficient is inf, but must be finite"),
    ],
)
def test_damage_is_named_with_its_line(load, load_bytes, old, new, cause):
    load(MARKET)  # for the names
    number = TEXT.split("\n").index(old) + 1
    with pytest.raises(ValueError, match=rf"model\.nl, line {number}: .*{re.escape(cause)}"):
        load_bytes(edited(TEXT, number, new))


def test_complementarities_that_the_header_counts_must_be_there(load_bytes):
    with pytest.raises(ValueError, match="ends without 1 of the 3 complementarities"):
        load_bytes(TEXT.replace("5 3 2", "2 0"))


def test_damage_in_a_binary_file_is_named_with_its_offset(load_bytes):
    data = content(MARKET, "<")
    at = data.index(b"C\2\0\0\0")
    with pytest.raises(
        ValueError, match=f"byte {at + 1}: a constraint's index is 9, but must be less than 5"
    ):
        load_bytes(data[: at + 1] + b"\x09" + data[at + 2 :])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            edited(edited(TEXT, 5, "2 2 2"), 7, "1 1 0 0 0"),
            "integer and binary variables .* has 'rate', 'gap'",
        ),
        (
            edited(edited(TEXT, 5, "3 4 1"), 7, "0 0 1 1 1"),
            "integer and binary variables .* 'p', 'tax', 'idle'",
        ),
        (TEXT.replace("V6", "F0 1 -1 gsl_sf_gamma\nV6", 1), "line 11: the external function 'gsl_sf_gamma'"),
        (TEXT.replace("V6", "S0 1 sosno\n1 2\nV6", 1), "special ordered sets .* the variable 'q'"),
        (edited(TEXT, 2, "6 5 0 0 2 1") + "L0\nn1\n", r"the logical constraint '_slogcon\[1\]'"),
        (TEXT.replace("C1\n", "C1\no13\n"), r"the operator 'floor' \(o13\) .*in the constraint 'c1'"),
        (TEXT.replace("\no3\n", "\no4\n"), "the operator 'mod'"),
    ],
    ids=range(7),
)
def test_what_is_not_supported_is_refused_by_name(load, load_bytes, text, cause):
    load(MARKET)
    with pytest.raises(ValueError, match=cause):
        load_bytes(text)


@pytest.mark.parametrize(
    "text",
    [
        edited(TEXT, 2, "2000000000 2000000000 0"),
        edited(TEXT, 8, "2000000000 0"),
        TEXT.replace("\no3\n", "\no54\n2000000000\n"),
        TEXT.replace("\no3\n", "\no64\n2000000000\n"),
        TEXT.replace("V7 1 0", "V7 2000000000 0"),
        TEXT.replace("\nx3\n", "\nx2000000000\n").replace("\nx2\n", "\nx2000000000\n"),
    ],
    ids=range(6),
)
def test_memory_does_not_follow_a_declared_count(load_bytes, text):
    load_bytes(TEXT)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"line \d+"):
            load_bytes(text)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_deep_nesting(load_bytes):
    depth, x, slope = 200_000, 1.0, 1.0
    for _ in range(depth):
        x, slope = np.sin(x), slope * np.cos(x)
    problem = pickle.loads(pickle.dumps(load_bytes(one_equation("o41\n" * depth + "v0"))))
    assert_allclose([problem.f([1])[0], problem.jac([1])[0, 0]], [x, slope], rtol=1e-9)
    with pytest.raises(ValueError, match="cut off"):
        load_bytes(one_equation("!").split("!")[0] + "o0\n" * depth)


def test_a_chain_of_defined_variables_is_never_written_out(load):
    """Written out, the last would have 2^5000 terms."""
    defined = {f"u{k + 1}": f"(sin(u{k}) + 2*u{k} - sin(u{k}*1.0))/2" for k in range(5000)}
    problem = load(system_of(["u5000*y", "u5000 + y"], {"u0": "x*x"} | defined))
    assert_allclose(problem.jac([3, 2, 0]).toarray()[:2], [[12, 9, 0], [6, 1, 0]])


def test_derivatives_that_would_be_too_large_are_refused(load_bytes):
    """Equation k uses the sum of the first k variables, which its J segment does not admit."""
    n = 10_000
    header = f"g\n{n} {n} 0\n0 0\n0 0\n0 0 0\n0 0\n0 0 0 0 0\n0 0\n0 0\n{n} 0 0 0 0\n"
    sums = "".join(
        f"V{n + k} 1 0\n{k} 1\n{f'v{n + k - 1}' if k else 'n0'}\nC{k}\no41\nv{n + k}\n" for k in range(n)
    )
    pairs = "r\n" + "".join(f"5 0 {k + 1}\n" for k in range(n)) + "b\n" + "3\n" * n
    with pytest.raises(
        ValueError, match=r"model\.nl: the model's derivatives would take more than 2\d,\d+,\d+"
    ):
        load_bytes(header + sums + pairs)


def test_randomly_damaged_files(tmp_path):
    assert {nl_fuzz.trial(seed, tmp_path) for seed in range(500)} == {"refused", "read", "compared"}
