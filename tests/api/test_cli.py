"""The command: what it prints and writes, and how it fails."""

import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastvi as fv
from fastvi import traffic
from fastvi.cli import main
from tests.support.tntp_samples import NET, NODES, TRIPS, write

RUN = "traffic net.tntp trips.tntp"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = "<TOLL FACTOR> 0\n" + NET  # Its toll is meant to count for nothing.
    files = {"net.tntp": net, "trips.tntp": TRIPS, "nodes.csv": NODES, "limits.csv": "1,3,1000\n"}
    for name, text in (files | {"out.csv": "earlier", "map.png": "earlier"}).items():
        write(tmp_path / name, text)
    return tmp_path


@pytest.fixture
def fails(folder, capsys):
    """Run a command that must fail with one line, and leave every file as it was."""

    def contents():
        return {path: path.read_bytes() for path in folder.iterdir()}

    def fails(command, status=1):
        before = contents()
        assert main(command.split()) == status
        (line,) = capsys.readouterr().err.splitlines()
        assert line.startswith("fastvi: ")
        assert contents() == before
        return line

    return fails


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(traffic, "assign", lambda *_, **__: pytest.fail("the solve was started"))


@pytest.mark.parametrize(
    ("flags", "factors", "options"),
    [
        ("", {}, {}),
        ("--gap 0.1 --threads 2 --time-limit 100 --max-iter 50", {}, {"gap": 0.1}),
        ("--toll-factor 0.1 --distance-factor 2", {"toll_factor": 0.1, "distance_factor": 2}, {}),
        ("--junctions 2 400", {}, {"cost": traffic.PriorityJunctions(2, 400)}),
        ("--limit-factor 1.25", {}, {"link_limits": 1.25 * np.array([1200.5, 900, 400, 800, 1500, 2000])}),
        ("--limits limits.csv", {}, {"link_limits": [1000] + [np.inf] * 5}),
    ],
)
def test_flags_give_the_librarys_answer(capsys, flags, factors, options):
    assert main(f"{RUN} --out out.csv {flags}".split()) == 0
    result = traffic.assign(traffic.read_tntp("net.tntp", "trips.tntp", **factors), **options)
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table.T[2:], [result.flow, result.cost, result.prices])
    assert result.prices.any() == ("link_limits" in options)
    printed = capsys.readouterr()
    summary = {name: text.strip() for name, text in (line.split(":") for line in printed.out.splitlines())}
    assert summary["status"].startswith("solved")
    assert float(summary["total cost"]) == pytest.approx(table[:, 2] @ table[:, 3], rel=1e-11)
    assert ("objective" in summary) == ("cost" not in options)
    assert not printed.err


@pytest.mark.parametrize(
    ("flags", "start"), [("map.png --nodes nodes.csv", b"\x89PNG"), ("map.SVG", b"<?xml")]
)
def test_a_map(flags, start):
    pytest.importorskip("matplotlib")
    assert main(f"{RUN} --plot {flags}".split()) == 0
    assert Path(flags.split()[0]).read_bytes().startswith(start)


def test_progress_is_shown_on_a_terminal_and_then_wiped(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(RUN.split()) == 0
    _, first, *_, blank, rest = capsys.readouterr().err.split("\r")
    assert first.startswith("iteration 1, gap ")
    assert (blank.strip(), rest) == ("", "")
    assert len(blank) >= len(first)


def test_a_warning_is_one_line(folder, capsys):
    write(folder / "trips.tntp", TRIPS.replace("2975.75", "2000"))
    assert main(RUN.split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("fastvi: warning: trips.tntp, line 2")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("fly", "invalid choice"),
        ("traffic net.tntp", "TRIPS"),
        (f"{RUN} --gap nan", "--gap: must be a number above 0"),
        (f"{RUN} --gap 0,01", "--gap: must be a number"),
        (f"{RUN} --threads 1.5", "--threads: must be a whole number"),
        (f"{RUN} --toll-factor -1", "--toll-factor"),
        (f"{RUN} --junctions 7", "--junctions"),
        (f"{RUN} --limit-factor 2 --limits limits.csv", "not allowed with"),
        (f"{RUN} --nodes nodes.csv", "needs --plot"),
        (f"{RUN} --fast", "--fast"),
    ],
)
def test_bad_flags(fails, command, cause):
    assert cause in fails(command, status=2)


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("traffic trips.tntp net.tntp --out out.csv", "swapped"),
        ("traffic absent trips.tntp", "absent: No such file"),
        ("traffic . trips.tntp", "directory"),
        (f"{RUN} --out ./net.tntp", "will not overwrite net.tntp"),
        (f"{RUN} --limits limits.csv --out limits.csv", "will not overwrite limits.csv"),
        (f"{RUN} --nodes nodes.csv --plot map.png --out nodes.csv", "will not overwrite nodes.csv"),
        (f"{RUN} --out absent/out.csv", "there is no directory"),
        (f"{RUN} --out .", "it is a directory"),
        (f"{RUN} --out out.xlsx", ".csv or .tntp"),
        (f"{RUN} --plot map.doc", ".png"),
        (f"{RUN} --limits nodes.csv", "nodes.csv, line "),
    ],
)
def test_bad_files_are_found_before_the_solve(fails, command, cause):
    assert cause in fails(command)


@posix
@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(fails, link):
    link("trips.tntp", "other.tntp")
    assert "will not overwrite trips.tntp" in fails(f"{RUN} --out other.tntp")


@pytest.mark.usefixtures("no_solve")
def test_what_the_map_needs_is_checked_before_the_solve(fails, monkeypatch):
    pytest.importorskip("matplotlib")
    assert "limits.csv: there are no coordinates for node 2" in fails(
        f"{RUN} --plot map.png --nodes limits.csv"
    )
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "fastvi[plot]" in fails(f"{RUN} --plot map.png")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--max-iter 0", "Raise --max-iter"),
        ("--time-limit 1e-9", "Raise --time-limit"),
        (
            "--limit-factor 0.5",
            "infeasible: the limits cannot carry the demand. Raise some of those on links",
        ),
    ],
)
def test_an_unsolved_run_writes_nothing(fails, flags, cause):
    assert cause in fails(f"{RUN} --out out.csv {flags}")


def test_a_failed_map_keeps_the_earlier_flows(fails, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(fv.plot, "flows", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in fails(f"{RUN} --out out.csv --plot map.png")


@posix
@pytest.mark.parametrize(("module", "name"), [(traffic, "assign"), (os, "fsync")])
def test_ctrl_c(fails, monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert fails(f"{RUN} --out out.csv", status=130) == "fastvi: interrupted"


@posix
def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fastvi", *RUN.split(), "--out", "out.csv"]
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (141, "fastvi: standard output was closed\n")
    assert Path("out.csv").read_text() == "earlier"


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"fastvi {fv.__version__}\n"
    assert main(["traffic", "--help"]) == 0
    assert "--junctions HOURS MINOR_CAPACITY" in capsys.readouterr().out


def test_the_demo_prints_an_equilibrium(capsys):
    assert main(["demo"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert ["status:", "solved"] in lines
    table = np.array(
        [["0" if c == "-" else c for c in row[2:]] for row in lines if row[0] == "supplier"], float
    )
    market_prices = np.array(next(row[1:] for row in lines if row[0] == "price"), float)
    shipments, problem = table[:, :-3], fv.models.random_spatial_price(4, 6, seed=1)
    np.testing.assert_allclose(problem.A_eq @ shipments.ravel(), problem.b_eq, atol=0.03)
    loss = problem.f(shipments.ravel()).reshape(4, 6) + table[:, [-2]] - market_prices
    loss[:, 0] += table[:, -1]
    assert loss.min() > -0.02
    assert loss[shipments > 0].max() < 0.02


def test_the_traffic_example_shows_the_paradox(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples" / "traffic.py", run_name="__main__")
    printed = capsys.readouterr().out
    # The two narrow links each take 1 + flow / 100 minutes, and carry 2000, 4000 and 2250.
    assert "Without the shortcut: 66.00 minutes" in printed
    assert "With the shortcut: 83.00 minutes" in printed
    assert "1750 drivers, 68.50 minutes, toll 0.00" in printed
    assert "500 drivers, 48.00 minutes, toll 20.50" in printed
