"""Whole studies through `fastvi traffic`, on a town whose answers can be worked out by hand.

Two routes lead from node 1 to node 2. The bridge takes 10 + 0.1 flow minutes, and the way round through node
3 takes 20 + 0.2 flow. So 400 trips split into 300 and 100, and take 40 minutes.
"""

import csv
import json
import math
import shlex
import sys
from pathlib import Path

import pytest

from fastvi import traffic
from fastvi.cli import main
from tests.support.datasets import DATA

needs_data = pytest.mark.skipif(not (DATA / "gmns").is_dir(), reason="FASTVI_DATA has no GMNS folders")
FILES = {
    "town/node.csv": "node_id,zone_id,x_coord,y_coord\n1,11,0,0\n2,12,4,0\n3,,2,1\n",
    "town/link.csv": (
        "link_id,from_node_id,to_node_id,length,free_speed,capacity,VDF_alpha1,VDF_beta1,facility_type\n"
        "=bridge,1,2,10,60,100,1,1,main\n007,1,3,20,60,100,1,1,side\nlane,3,2,0,60,100,1,1,side\n"
    ),
    "town/demand.csv": "o_zone_id,d_zone_id,volume\n11,12,400\n",
    "net.csv": "tail,head,capacity,free_flow_time,b,power\n1,2,100,10,1,1\n1,3,100,20,1,1\n3,2,100,0,1,1\n",
    "trips.csv": "origin,destination,trips\n1,2,400\n",
    "od.csv": "origin,destination,cars,trucks\n11,12,300,50\n",
    "values.csv": "link_id,toll,background,limit,lorry_toll\n=bridge,30,60,250,90\n",
    "turns.csv": "from_node,via_node,to_node,penalty\n1,3,2,15\n",
}
CLASSES = """\
network = "../town"
demand = "../od.csv"

[[class]]
name = "cars"
matrix = "cars"

[[class]]
name = "=trucks"
matrix = "trucks"
pce = 2
banned = ["=bridge"]
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (FILES | {"plans/classes.toml": CLASSES}).items():
        put(name, text)


@pytest.fixture
def run(capsys):
    """Run the command, and return its summary, with standard error under "error"."""

    def run(command, status=0):
        code, printed = main(["traffic", *shlex.split(command)]), capsys.readouterr()
        assert code == status, printed.err
        summary = {}
        for name, text in (line.split(":", 1) for line in printed.out.splitlines()):
            summary[name] = f"{summary[name]}; {text.strip()}" if name in summary else text.strip()
        return summary | {"error": printed.err}

    return run


@pytest.fixture
def refused(run, monkeypatch):
    """Run a command that must fail in one line before the solve, and change no file."""

    def refused(command, status=1):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr(traffic, "assign", lambda *_, **__: pytest.fail("the solve was started"))
            (line,) = run(command, status)["error"].splitlines()
        assert contents() == before
        return line

    return refused


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def put(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))


def edit(name, old, new):
    put(name, FILES[name].replace(old, new))


def cells(path, name, delimiter=","):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return [row[name] for row in csv.DictReader(file, delimiter=delimiter)]


def numbers(path, name):
    return pytest.approx([float(cell) for cell in cells(path, name)], abs=1e-4)


def svg_has(path, text):
    return f"<!-- {text}" in Path(path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "flows", "total", "objective"),
    [
        ("town", [300, 100, 100], 16000, 10500),
        ("net.csv --gap 1e-12 trips.csv", [300, 100, 100], 16000, 10500),
        ("town od.csv --matrix trucks --demand-factor 8", [300, 100, 100], 16000, 10500),
        ("town --toll values.csv --toll-factor 0.5", [250, 150, 150], 20000, 14625),
        ("town --toll 10 --toll-factor 1.5", [350, 50, 50], 24000, 17625),
        ("town --background values.csv", [280, 120, 120], 17600, 12240),
        ("town --background 30", [310, 90, 90], 17600, 11985),
        ("town --background values.csv --limits values.csv --limit-tol 1e-9", [190, 210, 210], 19670, 13455),
        ("town --objective system", [850 / 3, 350 / 3, 350 / 3], 47750 / 3, None),
        ("town --turns turns.csv", [350, 50, 50], 17250, None),
        ("town --period 120", [1000 / 3, 200 / 3, 200 / 3], 32000 / 3, 23000 / 3),
        ("town --close =bridge", [400, 400], 40000, 24000),
        ("net.csv trips.csv --close 1-3 --close 3,2", [400], 20000, 12000),
        ("town --close 1-3 --background values.csv", [400, 0], 22400, 14400),
    ],
)
def test_flags_change_the_model(run, command, flows, total, objective):
    summary = run(f"{command} --out out.csv")
    assert numbers("out.csv", "flow") == flows
    assert float(summary["total cost"].split()[0]) == pytest.approx(total)
    assert ("turn penalties" in summary["total cost"]) == ("--turns" in command)
    assert float(summary.get("objective", 0)) == pytest.approx(objective or 0)
    assert ("closed" in summary, summary["error"]) == ("--close" in command, "")


@pytest.mark.parametrize("files", ["town", "net.csv trips.csv"])
def test_conical_and_akcelik_delays(run, files):
    for name in "town/link.csv", "net.csv":
        edit(name, ",1,1", ",1,4")
    run(f"{files} --close 1-3 --demand-factor 0.25 --delay conical --links a.csv")
    assert float(cells("a.csv", "time")[0]) == pytest.approx(20)  # A conical time doubles at capacity.
    run(f"{files} --close 1-3 --demand-factor 0.25 --delay akcelik --period 60 --links a.csv")
    assert float(cells("a.csv", "time")[0]) == pytest.approx(10 + 15 * math.sqrt(0.08))


def test_a_file_of_turns_adds_to_the_movements(run):
    edit("town/link.csv", "lane,", "short,3,2,0,60,100,1,1,side\nlane,")
    put("town/movement.csv", "mvmt_id,node_id,ib_link_id,ob_link_id\n1,3,007,lane\n")
    put("turns.csv", "from_link,to_link,penalty\n007,lane,15\n")
    run("town --turns turns.csv --out out.csv")
    assert numbers("out.csv", "flow") == [350, 50, 0, 50]
    run("town --turns turns.csv --no-movements --out out.csv")
    assert numbers("out.csv", "flow") == [300, 100, 100, 0]


def test_defaults_and_units_are_asked_for_by_flag_or_key(run, refused):
    edit("town/link.csv", ",100,", ",,")
    assert "Give --default-capacity, in vehicles" in refused("town")
    put("a.toml", 'network = "town"\n')
    assert "Give --default-capacity (default_capacity in a.toml)" in refused("a.toml")
    put("a.toml", 'network = "town"\ndefault_capacity = {main = 100}\n')
    run("a.toml --default-capacity side=50 --links a.csv")
    assert numbers("a.csv", "capacity") == [100, 50, 50]
    edit("town/link.csv", ",60,", ",,")
    assert "Give --default-speed, in mph" in refused("town")
    assert "give --length-unit or --speed-unit" in run("town --default-speed 1")["error"]
    run("town --default-speed 1 --length-unit m --speed-unit m/s --links a.csv")
    assert numbers("a.csv", "free_flow_time") == [1 / 6, 1 / 3, 0]


def test_the_use_chooses_the_links(run):
    edit("town/link.csv", "main", "footway")
    assert [run(f"town {flags}")["total cost"] for flags in ("", "--use walk")] == ["40000", "16000"]


def test_idle_tolls_are_warned_of(run):
    assert "count for nothing. Give --toll-factor," in run("town --toll 5")["error"]
    warning = run("plans/classes.toml --toll 5")["error"]
    assert "to the class 'cars'. Give the class a value_of_time or a toll_factor" in warning


def test_unreachable_pairs_are_refused_or_listed(run):
    put("town/demand.csv", FILES["town/demand.csv"] + "12,11,7\n")
    assert "With --unreachable drop, such pairs" in run("town", 1)["error"]
    summary = run("town --unreachable drop --dropped lost.csv")
    assert summary["dropped"] == "7 trips between 1 pairs that have no route, such as 12 to 11"
    assert Path("lost.csv").read_text() == "user_class,origin,destination,demand\nall,12,11,7.0\n"


def test_skims_select_link_and_tables(run):
    flags = "--toll values.csv --toll-factor 0.5 --skims s.csv --select-link 007 --select-matrix m.csv"
    run(f"town {flags} --links a.csv --links a.geojson")
    assert Path("s.csv").read_text().startswith("origin,destination,cost,time,length,toll\n11,11,0.0,")
    assert numbers("s.csv", "cost") == [0, 50, math.inf, 0]
    assert numbers("m.csv", "trips") == [0, 150, 0, 0]
    assert cells("a.csv", "link_id") == ["'=bridge", "'007", "lane"]
    assert numbers("a.csv", "time") == [35, 50, 0]
    assert numbers("a.csv", "select_link_flow") == [0, 150, 150]
    last = json.loads(Path("a.geojson").read_text())["features"][-1]
    assert last["geometry"]["coordinates"] == [[2, 1], [4, 0]]
    assert last["properties"]["select_link_flow"] == pytest.approx(150)


def test_the_system_of_the_coordinates(run):
    edit("town/node.csv", ",4,", ",4000,")
    assert "Give --crs, the EPSG code" in run("town --links a.geojson")["error"]
    put("town/config.csv", "dataset_name,crs\ntown,3735\n")
    for flags, code in ("", "3735"), ("--crs EPSG:32619", "32619"):
        assert not run(f"town --links a.geojson {flags}")["error"]
        assert json.loads(Path("a.geojson").read_text())["crs"]["properties"]["name"].endswith(f"::{code}")


def test_a_folder_without_coordinates(run, refused):
    pytest.importorskip("matplotlib")
    put("town/node.csv", "node_id,zone_id\n1,11\n2,12\n3,\n")
    assert "schematic layout" in run("town --plot map.svg --color load")["error"]
    assert svg_has("map.svg", "flow / capacity")
    assert "node.csv" in refused("town --links a.geojson")


def test_classes(run):
    h5py = pytest.importorskip("h5py")
    flags = "--links a.csv --skims s.omx --measures length --select-link 3-2 --select-matrix m.omx"
    summary = run(f"plans/classes.toml {flags} --demand-factor 0.5")
    assert numbers("a.csv", "flow") == [150, 50, 50]
    assert numbers("a.csv", "flow_=trucks") == [0, 25, 25]
    assert (summary["demand"], summary["total cost"]) == ("175 trips in 2 classes", "4500")
    assert summary["class"] == (
        "cars makes 150 trips, at a cost of 3750; =trucks makes 25 trips, at a cost of 750"
    )
    assert "objective" not in summary
    with h5py.File("s.omx") as file:
        assert {name: m[0, 1] for name, m in file["data"].items()} == {
            "length_cars": 10,
            "length_=trucks": 20,
        }
        assert "status" not in file.attrs
    for name, trips in ("trips", [50]), ("trips_cars", []), ("trips_=trucks", [25]):
        assert traffic.read_demand("m.omx", name)[2].tolist() == pytest.approx(trips)
    put("b.toml", "[[class]]\nname = 'all'\ndemand = 'm.omx'\nmatrix = 'trips'\n")
    assert run("town --scenario b.toml")["demand"] == "50 trips between 1 pairs"


@pytest.mark.parametrize(
    ("study", "keys", "flows"),
    [
        ("toll = 'values.csv'", "value_of_time = 2", [250, 150, 150]),
        ("toll_factor = 0.5", "toll = {file = 'values.csv', column = 'lorry_toll'}", [150, 250, 250]),
        ("", "distance_factor = 1.5", [350, 50, 50]),
        ("close = '1-3'", "toll = 'values.csv'\ntoll_factor = 1\nbanned = ['007']", [400, 0]),
        ("", "banned = 'bans.csv'\ndemand_factor = 0.5", [0, 200, 200]),
        ("close = ['007']", "sensitivity = 0.025\ndemand_curve = 'linear'", [150, 0]),
        ("limits = 'values.csv'", "", [250, 150, 150]),
        ("toll = 'values.csv'", "demand = 'tagged.tntp'", [250, 150, 150]),
        ("toll = 'values.csv'\ntoll_factor = 0", "demand = 'tagged.tntp'", [300, 100, 100]),
        ("toll = 'values.csv'", "demand = 'tagged.tntp'\nvalue_of_time = 1", [200, 200, 200]),
        ("", "demand = 'by_node.csv'", [0, 5, 0]),
    ],
)
def test_the_keys_of_a_class(run, study, keys, flows):
    put("bans.csv", "tail,head\n1,2\n")
    put("by_node.csv", "from_node_id,to_node_id,trips\n1,3,5\n")
    put("tagged.tntp", "<TOLL FACTOR> 0.5\n<END OF METADATA>\nOrigin 11\n12 : 400;\n")
    put("a.toml", f"{study}\n[[class]]\nname = 'vans'\n{keys}\n")
    summary = run("town --scenario a.toml --out out.csv")
    assert numbers("out.csv", "flow") == flows
    assert ("150 of 400 trips" in summary["class"]) == ("sensitivity" in keys)


def test_flags_overrule_keys_and_add_closures(run):
    put("a.toml", "network = 'town'\nlimits = 'values.csv'\ndemand_factor = 3\nclose = ['lane']\n")
    summary = run("a.toml --limit-factor 9 --demand-factor 1 --close 007")
    assert (summary["closed"], summary["total cost"]) == ("1-3, 3-2", "20000")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_as_windows_saves_it(run, encoding):
    text = CLASSES.replace('"../od.csv"', r"'..\od.csv'").replace("=trucks", "vélos")
    put("plans/b.TOML", text.replace("\n", "\r\n"), encoding)
    run("plans/b.TOML --links a.csv")
    assert numbers("a.csv", "flow_vélos") == [0, 50, 50]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r'demand = "C:\data\od.csv"', "line 1: this is not valid TOML"),
        (r'demand = "C:\Users\od.csv"', "forward slashes, or in single quotes"),
        (r'demand = "data\trips.csv"', "a backslash was taken for an escape"),
        ("gap = 0,01", "decimal point"),
        ("delay = conical", "Text needs quotes"),
        ("delay = \u201cconical\u201d", "straight quotes"),
        ("gap = 1\ngap = 2", "given twice"),
        ("tol_factor = 1", "the key 'tol_factor' is not known here. Did you mean 'toll_factor'?"),
        ("skims = 'a.omx'", "as with --skims"),
        ("pce = 2", "below a line [[class]]"),
        ("gap = '0.1'", "gap must be a number above 0, without quotes"),
        ("gap = true", "not true"),
        ("threads = 1.5", "a whole number"),
        ("delay = 'BPR2'", "one of 'bpr', 'conical' and 'akcelik'"),
        ("close = [[1, 2]]", 'nodes as in "10-15"'),
        ("toll = {path = 'values.csv'}", "takes the keys 'file' and 'column'"),
        ("limits = 'values.csv'\nlimit_factor = 2", "not both"),
        ("junctions = [1, 400]\nobjective = 'system'", "system optimum cannot be found with --junctions"),
        ("[class]\nname = 'a'", "double brackets"),
        ("[classes.cars]", "Did you mean 'class'?"),
        ("[[class]]\npce = 2", "class 1: the class needs a name"),
        ("[[class]]\nname = 'a'\n[[class]]\nname = 'a'", "same name"),
        (
            "[[class]]\nname = 'a'\nVOT = 2",
            "class 'a': the key 'VOT' is not known here. Did you mean 'value_of",
        ),
        ("[[class]]\nname = 'a'\ngap = 2", "above the first [[class]]"),
        ("[[class]]\nname = 'a'\npce = 0", "pce must be a number above 0"),
        ("[[class]]\nname = 'a'\ndemand = 'od.csv'", "with the class's key matrix"),
        ("[[class]]\nname = 'a'\ndemand = 'trips.csv'", "class 'a': trips.csv, line 2: origin 1 has demand"),
        (
            "[[class]]\nname = 'a'\nbanned = ['ferry']",
            "class 'a': banned: the network has no link with the id",
        ),
        ("demand = 'od.csv'\n[[class]]\nname = 'a'\ndemand = 'trips.csv'", "od.csv would not be used"),
        ("[[class]]\nname = 'a/b'", "OMX cannot hold the name"),
    ],
)
def test_a_faulty_scenario_names_the_cause(refused, text, cause):
    pytest.importorskip("h5py")
    put("a.toml", text + "\n")
    assert cause in refused("town --scenario a.toml --skims s.omx")


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("town --links town/link.csv", 1, "will not overwrite"),
        ("town od.csv --skims town/demand.csv", 1, "will not overwrite"),
        ("plans/classes.toml --links od.csv", 1, "will not overwrite"),
        ("town --base plans/classes.toml --links od.csv", 1, "will not overwrite"),
        ("town --base values.csv --links values.csv", 1, "will not overwrite"),
        ("town --select-link values.csv --links values.csv", 1, "will not overwrite"),
        ("town --links a.csv --skims a.csv", 1, "will not overwrite"),
        ("town --links a.shp", 1, ".csv or .geojson"),
        ("town --skims absent/a.csv", 1, "no directory"),
        ("town --unreachable drop --dropped a.omx", 1, "must end in .csv"),
        ("town od.csv", 1, "Name the column of trips with --matrix"),
        ("town --delay conical", 1, "on the network's link 0, counted from 0, it is 1.0"),
        ("town --length-unit yard", 1, "--length-unit is 'yard'"),
        ("town --links a.geojson --crs Ohio", 1, "--crs must be an EPSG code"),
        ("town --close 2-1", 1, "--close: the network has no link from 2 to 1"),
        ("town --close net.csv", 1, "net.csv"),
        ("town --close 007 --select-link 007 --links a.csv", 1, "closed: 1-3"),
        ("town --background 300 --limits values.csv", 1, "exceeds them on links 1-2"),
        ("town --base values.csv --links a.csv", 1, "such as --links or --out writes"),
        ("net.csv trips.csv --close 1", 1, "Name a link by its nodes"),
        ("net.csv trips.csv --links a.geojson", 1, "Give --nodes"),
        ("absent", 1, "absent: No such file"),
        ("net.csv trips.csv --default-capacity 9", 2, "is for GMNS folders"),
        ("net.csv trips.csv --period 120", 2, "are not scaled"),
        ("town --difference a.png", 2, "needs --base"),
        ("town --select-link 007", 2, "needs --select-matrix or --links"),
        ("town --dropped a.csv", 2, "needs --unreachable drop"),
        ("town --skims a.csv --measures speed", 2, "some of cost,time,length,toll"),
        ("town --background 1,5", 2, "must be a number"),
        ("plans/classes.toml --scenario a.toml", 2, "a scenario file already"),
    ],
)
def test_faults_are_found_before_the_solve(refused, command, status, cause):
    assert cause in refused(command, status)


def test_a_name_that_fits_two_links_is_refused(refused):
    edit("town/link.csv", "lane", "1-2")
    assert "the id of one link and the nodes of another" in refused("town --close 1-2")


def test_a_missing_h5py_is_found_before_the_solve(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "needs h5py" in refused("town --skims a.omx")


@pytest.mark.parametrize("base", ["links.csv", "out.csv", "out.tntp", "base.toml"])
def test_a_comparison_with_a_base(run, base):
    pytest.importorskip("matplotlib")
    put("base.toml", "# The town as it is.\n")
    run("town --links links.csv --out out.csv")
    run("town --out out.tntp")
    summary = run(f"town --close =bridge --base {base} --difference d.svg --links a.csv")
    assert summary["base"] == "flows change by -300 to +300, with links 0 added and 1 closed"
    assert (numbers("a.csv", "base_flow"), numbers("a.csv", "change")) == ([100, 100], [300, 300])
    assert svg_has("d.svg", f"town, compared with {base}")
    assert svg_has("d.svg", "closed")


def test_a_base_shares_the_flags_for_reading(run):
    edit("town/link.csv", ",100,", ",,")
    put("base.toml", "network = 'town'\nobjective = 'system'\n")
    run("town --default-capacity 100 --base base.toml --links a.csv")
    assert numbers("a.csv", "change") == [50 / 3, -50 / 3, -50 / 3]


def test_a_row_of_totals_in_a_base_is_refused(refused):
    put("base.csv", "link_id,tail,head,flow\na,1,2,300\nb,1,3,100\nc,3,2,100\nTotal,5,7,500\n")
    assert "base.csv, line 5: this is a row of totals" in refused("town --base base.csv --links a.csv")


def test_parallel_links_of_a_base_are_paired_by_id_or_in_order(run):
    put("net.csv", "link_id,tail,head,capacity,free_flow_time,b,power\n1,1,2,100,10,1,1\n2,1,2,100,20,1,1\n")
    run("net.csv trips.csv --links links.csv --out out.csv")
    run("net.csv trips.csv --base out.csv --links a.csv")
    assert numbers("a.csv", "change") == [0, 0]
    run("net.csv trips.csv --close 1 --base links.csv --links a.csv")
    assert numbers("a.csv", "base_flow") == [100]


def test_an_unfinished_answer_is_written_only_on_request_and_marked(run):
    h5py = pytest.importorskip("h5py")
    pytest.importorskip("matplotlib")
    command = "town --max-iter 0 --out a.tntp --links a.csv --links a.geojson --skims s.omx --plot map.svg"
    command += " --select-link 1-2 --select-matrix m.csv"
    before = contents()
    assert "No file was written. With --keep-unfinished" in run(command, 1)["error"]
    assert contents() == before
    assert "marked as unfinished" in run(f"{command} --keep-unfinished", 1)["error"]
    assert numbers("a.csv", "flow") == [400, 0, 0]
    assert numbers("a.csv", "gap") == [0.6] * 3
    marks = cells("a.csv", "status") + cells("m.csv", "status") + cells("a.tntp", "Status", "\t")
    assert {*marks, json.loads(Path("a.geojson").read_text())["status"]} == {"unfinished"}
    with h5py.File("s.omx") as file:
        assert file.attrs["status"] == b"unfinished"
    assert svg_has("map.svg", "UNFINISHED: stopped at gap 6.00e-01")

    for base in "a.csv", "a.tntp":
        assert "is marked as unfinished. No file" in run(f"town --base {base} --links b.csv", 1)["error"]
    run("town --base a.csv --difference d.svg --links b.csv --keep-unfinished", 1)
    assert svg_has("d.svg", "UNFINISHED base")
    assert set(cells("b.csv", "base_status")) == {"unfinished"}


def test_keeping_changes_nothing_for_a_solved_or_an_infeasible_run(run):
    run("town --keep-unfinished --out out.csv")
    assert Path("out.csv").read_text().startswith("tail,head,flow,cost,price\n")
    assert "No file was written" in run("town --keep-unfinished --limit-factor 1 --out a.csv", 1)["error"]
    assert not Path("a.csv").exists()


@needs_data
@pytest.mark.parametrize(
    ("folder", "flags"),
    [
        ("ASU", "--default-capacity 1000"),
        ("Braess_Paradox", ""),
        ("Lima", "--length-unit foot"),
        ("Two_Corridor", ""),
    ],
)
def test_the_public_folders_solve(run, folder, flags):
    summary = run(f"{shlex.quote(str(DATA / 'gmns' / folder))} {flags} --links a.geojson")
    assert (summary["status"].split()[0], summary["error"]) == ("solved", "")


@needs_data
def test_sioux_falls_from_gmns_and_with_two_classes(run):
    summary = run(shlex.quote(str(DATA / "gmns" / "Sioux_Falls")))
    assert float(summary["objective"]) == pytest.approx(4231335.28710744, rel=1e-9)
    folder = (DATA / "tntp" / "SiouxFalls").resolve().as_posix()
    lines = [f"network = '{folder}/SiouxFalls_net.tntp'", f"demand = '{folder}/SiouxFalls_od.csv'"]
    lines += [f"toll = '{folder}/two_classes.csv'", "gap = 1e-12"]
    lines += ["[[class]]", "name = 'cars'", "demand_factor = 0.8", "value_of_time = 20"]
    lines += ["[[class]]", "name = 'trucks'", "demand_factor = 0.1", "value_of_time = 50", "pce = 2.5"]
    put("a.toml", "\n".join([*lines, f"banned = '{folder}/two_classes.csv'"]))
    run("a.toml --out out.csv")
    assert numbers("out.csv", "flow") == [float(cell) for cell in cells(f"{folder}/two_classes.csv", "flow")]
