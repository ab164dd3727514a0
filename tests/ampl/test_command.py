"""`fastvi STUB -AMPL` and `fastvi solve`: what they write and print, and how they fail."""

import csv
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fastvi as fv
from fastvi._ampl.sol import sol_content
from fastvi.cli import main
from tests.ampl import files
from tests.ampl.files import read_sol


def write(content, name="m.nl"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def ampl(content, *keywords, status=0):
    write(content)
    assert main(["m", "-AMPL", *keywords]) == status
    return read_sol("m.sol")


@pytest.mark.parametrize(
    ("name", "stub"), [("m", "m"), ("m", "m.nl"), ("a b.c", "a b.c"), ("solve", "solve"), ("m.nl", "m.nl")]
)
def test_a_stub_with_or_without_its_suffix(capsys, name, stub):
    write(files.system(), f"{name}.nl")
    assert main([stub, "-AMPL"]) == 0
    sol = read_sol(f"{name}.sol")
    assert (sol.code, sol.sizes, sol.options) == (0, (2, 2), [1, 1, 0])
    np.testing.assert_allclose(sol.values, [3, 2])
    assert sol.message.startswith(f"fastvi {fv.__version__}: solved")
    assert capsys.readouterr().out.split() == sol.message.split()


def test_values_and_duals_keep_every_bit():
    sol = ampl(files.programme("2 1"))
    problem = fv.read_nl("m.nl")
    answer = problem.interpret(fv.solve(problem))
    assert (sol.values.tolist(), sol.duals.tolist()) == (answer.values.tolist(), answer.duals.tolist())
    np.testing.assert_allclose([*sol.values, *sol.duals], [2 / 3, 1 / 3, 4 / 3])
    assert "stationary" in sol.message


@pytest.mark.parametrize(
    ("content", "keywords", "codes", "words"),
    [
        (files.programme("1 -1"), [], [200], "infeasible"),
        (files.unsolvable(), [], [300], "no_solution"),
        (files.system(), ["max_iter=1"], [400], "solve again from these values"),
        (files.system(), ["time_limit", "1e-9"], [401], "time limit"),
        (files.system(right=-1), [], [500, 501], "equation"),
        (files.system().replace("o5\nv0\nn2", "o43\no16\nv0"), [], [502], "not finite"),
    ],
    ids=["infeasible", "no solution", "iterations", "time", "no root", "no value"],
)
def test_result_codes(content, keywords, codes, words):
    sol = ampl(content, *keywords)
    assert sol.code in codes
    assert words in sol.message
    assert "fastvi.diagnose" not in sol.message
    assert sol.values.size == 2


def test_the_command_line_wins_over_the_environment(monkeypatch, capsys):
    monkeypatch.setenv("fastvi_options", "major_iteration_limit 1 crash_method='none'")
    assert ampl(files.system()).code == 400
    assert "no effect: crash_method." in (quiet := capsys.readouterr().out)
    assert ampl(files.system(), "max_iter=100", "output=yes").code == 0
    assert capsys.readouterr().out.count("\n") > quiet.count("\n") + 2


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        (files.system(), ["tolerance=1"], "no option 'tolerance'"),
        (files.system(), ["method=lemke"], "emke"),
        (files.system(integers=1), [], "integer"),
        (files.system()[:-12], [], "line "),
    ],
    ids=["option", "method", "integer", "cut off"],
)
def test_a_refusal_has_its_cause_on_the_screen_and_in_the_file(capsys, content, keywords, cause):
    sol = ampl(content, *keywords, status=1)
    assert (sol.code, sol.sizes, sol.values.size) == (510, (2, 2), 0)
    assert cause in sol.message
    assert cause in capsys.readouterr().err


def test_an_earlier_answer_does_not_outlive_a_run_without_one(capsys):
    ampl(files.system())
    write("Dear AMPL,")
    assert main(["m", "-AMPL"]) == 1
    assert main(["absent", "-AMPL"]) == 1
    assert main(["-AMPL"]) == 2
    assert "absent.nl: No such file" in capsys.readouterr().err
    assert os.listdir() == ["m.nl"]


def test_no_text_breaks_the_format(rng):
    write(files.system())
    header = fv.read_nl("m.nl")._header()
    pieces = [
        "Options",
        "\n",
        "\n\n",
        "\r",
        " ",
        "\0",
        "\u2028",
        "\udc80",
        "é",
        "x" * 99,
        "y" * 600,
        "objno 0 0",
        "3",
    ]
    for _ in range(200):
        lines = ["fastvi", *("".join(rng.choice(np.array(pieces, object), 6)) for _ in range(3))]
        write(sol_content(header, lines, 500, np.array([np.nan, 1]), np.array([1e-320, 2])), "m.sol")
        sol = read_sol("m.sol")
        assert (sol.code, sol.duals.size, sol.values.tolist()) == (500, 0, [1e-320, 2])


@pytest.mark.parametrize(
    ("content", "keywords", "code", "values"),
    [
        (files.system(), [], 0, [3, 2]),
        (files.system(first="g9 2 1 0 0 20250101 0 4 0 496"), [], 0, [3, 2]),
        (files.system(first="g3 1 3 0 1e-07"), [], 0, [3, 2]),
        (files.programme(), [], 0, [2, 1]),
        (files.system(), ["max_iter=0"], 400, [1, 0]),
        (files.binary(), [], 0, [1 / 3, 2 / 7]),
        (files.binary("b3 1 3 0 1e-07"), [], 0, [1 / 3, 2 / 7]),
    ],
    ids=["text", "nine options", "vbtol", "duals", "limit", "binary", "binary with vbtol"],
)
def test_the_ampl_solver_library_reads_the_file_and_writes_the_same(probe, content, keywords, code, values):
    write(content)
    assert main(["m", "-AMPL", *keywords]) == 0
    printed = subprocess.run([probe, "m"], capture_output=True, text=True, check=True).stdout.split("\n")
    assert int(printed[0]) == code
    np.testing.assert_allclose(np.array(printed[2].split(), float), values, rtol=1e-9)
    assert printed[3].startswith("fastvi ")
    if isinstance(content, str):
        np.testing.assert_equal(vars(read_sol("m.sol")), vars(read_sol("copy.sol")))
    elif (
        b"1e-07" not in content
    ):  # The library's writer leaves vbtol out of the length that its reader wants.
        assert Path("m.sol").read_bytes() == Path("copy.sol").read_bytes()


def test_solve_prints_a_named_table(capsys):
    write(files.system())
    write("side\nrent[new york]\n", "m.col")
    assert main(["solve", "m.nl", "tol=1e-12"]) == 0
    *_, headings, first, second = (line.split() for line in capsys.readouterr().out.splitlines())
    assert headings == ["name", "lower", "value", "upper"]
    assert (first, second) == (["side", "-inf", "3", "inf"], ["rent[new", "york]", "0", "2", "inf"])
    assert sorted(os.listdir()) == ["m.col", "m.nl"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [('x[a,"b"]', 'x[a,"b"]'), ("=1+1", "'=1+1"), ("-x", "'-x"), ("007", "'007"), ("Zürich", "Zürich")],
)
def test_names_stay_text_in_a_csv_file(name, cell):
    write(files.system(right=2))
    write(f"{name}\ny\n", "m.col")
    assert main(["solve", "m", "--out", "answer.CSV", "tol=1e-14"]) == 0
    with open("answer.CSV", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [cell, "y"]
    assert float(rows[0]["value"]) == pytest.approx(2**0.5, rel=1e-14)


def test_a_failure_shows_the_diagnosis_and_writes_no_table(capsys):
    write(files.system(right=-1))
    write("square\nother\n", "m.row")
    assert main(["solve", "m.nl", "--out", "m.csv"]) == 1
    printed = capsys.readouterr()
    assert printed.out.split("Furthest from holding")[1].splitlines()[1].startswith("  equation 'square'")
    assert printed.err.endswith("No file was written.\n")
    assert not Path("m.csv").exists()
    assert main(["solve", "m.nl", "--out", "m.sol"]) == 1
    assert read_sol("m.sol").code >= 500


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("solve", 2, "FILE"),
        ("solve m.nl tole=1", 2, "did you mean tol?"),
        ("solve m.nl --fast", 2, "--fast"),
        ("solve absent.nl", 1, "absent.nl: No such file"),
        ("solve m.nl --out ./m.nl", 1, "will not overwrite m.nl"),
        ("solve m.nl --out m.xlsx", 1, ".csv or .sol"),
        ("solve m.nl --out absent/m.csv", 1, "there is no directory"),
    ],
)
def test_solve_refuses_in_one_line(capsys, command, status, cause):
    write(files.system())
    assert main(command.split()) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert os.listdir() == ["m.nl"]
