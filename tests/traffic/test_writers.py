"""The tables, GeoJSON and matrices that are written, read back by other means than ours where possible."""

import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import fastvi as fv
from fastvi import traffic

PLACES = {1: (-96.5, 43.25), 2: (-96.25, 43.5)}
ZONES, MATRIX = [30, 4, 17], np.array([[0, 1.5, 0.1], [1e-7, 0, 1234.567], [3, 2, 1]])
GUARDED = ["=1+1", "+A1", "-x", "@SUM(A1)", "\tx", "\r=1", " =1", "#5", "~x", "'=1+1", "007", "1E5", "1.10"]
GUARDED += ["3-4", "1/2", "12:30", "50%", "MAR1", "1-Sep", "TRUE", "1 000", "1234567890123456", '=A("a,b")']
PLAIN = ["A1", "12", "1 100002", "100002 100", "12a", "Market 5", "Straße", 'a,"b"', "a\nb", "a;=1", "_x"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def roads(**options):
    """The times are 10 + 0.1 flow and 20 + 0.2 flow, and the first road's toll is worth 15."""
    arguments = {"b": 1, "power": 1, "origins": 1, "destinations": 2, "demand": 400, "toll": [30, 0]}
    return traffic.Network([1, 1], [2, 2], [10, 20], 100, toll_factor=0.5, **arguments | options)


def unfinished():
    with pytest.warns(fv.ConvergenceWarning):
        return traffic.assign(roads(), max_iter=0)


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def features(path):
    return json.loads(Path(path).read_text(), parse_constant=pytest.fail)


def test_the_table_has_time_apart_from_toll():
    traffic.write_links("links.csv", traffic.assign(roads(link_id=[7, -8]), background=[30, 0]))
    first, second = rows("links.csv")
    expected = {"link_id": 7, "tail": 1, "head": 2, "flow": 240, "background": 30, "capacity": 100}
    expected |= {"volume_over_capacity": 2.7, "free_flow_time": 10, "time": 37, "length": 0, "toll": 30}
    expected |= {"cost": 52, "price": 0}
    assert list(first) == list(expected)
    assert {name: float(cell) for name, cell in first.items()} == pytest.approx(expected)
    assert second["link_id"] == "-8"
    assert Path("links.csv").read_bytes().startswith(b"link_id,")


def test_ids_stay_text_and_are_found_again():
    ids = GUARDED + PLAIN
    network = traffic.Network(np.ones(len(ids), int), 2, 1, 100, link_id=ids)
    result = traffic.assign(network, background=np.arange(len(ids)))
    traffic.write_links("links.csv", result)
    assert [row["link_id"] for row in rows("links.csv")] == [f"'{word}" for word in GUARDED] + PLAIN
    content = Path("links.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")
    assert b'\n"a;=1",' in content
    Path("limits.csv").write_bytes(content.replace(b"background", b"limit"))
    assert traffic.read_limits("limits.csv", network).tolist() == list(range(len(ids)))
    traffic.write_links("links.geojson", result, PLACES)
    assert [each["properties"]["link_id"] for each in features("links.geojson")["features"]] == ids


def test_an_integer_id_keeps_all_its_digits():
    traffic.write_links("links.csv", traffic.assign(roads(link_id=[10**15 - 1, 10**15 + 1])))
    assert [row["link_id"] for row in rows("links.csv")] == ["999999999999999", "'1000000000000001"]


def test_names_in_headings_stay_text():
    name = '=cmd|"a",\nb'
    traffic.write_links("links.csv", traffic.assign(roads(), classes=[traffic.UserClass(name, 1, 2, 400)]))
    assert float(rows("links.csv")[0][f"flow_{name}"]) == pytest.approx(250)
    traffic.write_matrices("m.csv", {name: MATRIX}, ZONES, notes={"@note": "-draft"})
    assert rows("m.csv")[1] == {"origin": "30", "destination": "4", f"'{name}": "1.5", "'@note": "'-draft"}


def test_geojson_has_a_line_for_each_link_and_only_finite_numbers():
    network = roads(b=0).replace(capacity=[0, np.inf])
    traffic.write_links("links.GeoJSON", traffic.assign(network), PLACES)
    collection = features("links.GeoJSON")
    assert (collection.keys(), collection["type"]) == ({"type", "features"}, "FeatureCollection")
    first, second = collection["features"]
    assert first["geometry"] == {"type": "LineString", "coordinates": [[-96.5, 43.25], [-96.25, 43.5]]}
    assert (first["properties"]["volume_over_capacity"], second["properties"]["capacity"]) == (None, None)
    assert (second["type"], second["properties"]["flow"]) == ("Feature", 400)
    traffic.write_links("links.csv", traffic.assign(network))
    assert rows("links.csv")[0]["volume_over_capacity"] == ""


def test_projected_coordinates_need_their_system():
    result, feet = traffic.assign(roads()), {1: (1523373, 1003235), 2: (1523873, 1003225)}
    for crs in None, 4326:
        with pytest.warns(UserWarning, match=r"a node is at \(1523373, 1003235\).*Give crs") as caught:
            traffic.write_links("links.geojson", result, feet, crs=crs)
        assert caught[0].filename == __file__
        assert "crs" not in features("links.geojson")
    for crs in 3735, "epsg:3735":
        traffic.write_links("links.geojson", result, feet, crs=crs)
        assert features("links.geojson")["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::3735"


def test_an_unfinished_result_is_marked():
    result = unfinished()
    traffic.write_links("links.csv", result)
    assert {(row["status"], float(row["gap"])) for row in rows("links.csv")} == {("unfinished", result.gap)}
    traffic.write_links("links.geojson", result, PLACES)
    collection = features("links.geojson")
    assert (collection["status"], collection["gap"]) == ("unfinished", result.gap)
    assert collection["features"][1]["properties"]["status"] == "unfinished"
    traffic.write_flows("flows.csv", result)
    assert list(rows("flows.csv")[0]) == ["tail", "head", "flow", "cost", "price"]


@pytest.mark.parametrize("name", ["m.csv", "m.omx"])
@pytest.mark.parametrize("size", [3, 300])
def test_matrices_are_read_back_exactly(name, size):
    if name.endswith("omx"):
        pytest.importorskip("h5py")
    zones, matrix = 7 * np.arange(size)[::-1], np.random.default_rng(0).random((size, size))
    traffic.write_matrices(name, {"Vélos": matrix.T, "other": np.ones((size, size))}, zones)
    origins, destinations, demand = traffic.read_demand(name, "Vélos")
    assert np.array_equal([origins, destinations], [np.repeat(zones, size), np.tile(zones, size)])
    assert np.array_equal(demand, matrix.T.ravel())


def test_omx_follows_the_specification():
    h5py = pytest.importorskip("h5py")
    skim = np.where(MATRIX == 3, np.inf, MATRIX)
    traffic.write_matrices("m.omx", {"=a b": skim}, [2**40, 4, 17], notes={"status": "draft", "gap": 0.5})
    with h5py.File("m.omx") as file:
        assert (file.attrs["OMX_VERSION"], file.attrs["SHAPE"].tolist()) == (b"0.2", [3, 3])
        assert (file.attrs["status"], file.attrs["gap"]) == (b"draft", 0.5)
        stored = file["data/=a b"]
        assert (stored.chunks, stored.compression, stored.attrs["status"]) == ((3, 3), "gzip", b"draft")
        assert np.array_equal(stored, skim)
        assert file["lookup/zone"][()].tolist() == [2**40, 4, 17]


def test_a_labelled_matrix_must_be_in_the_order_of_the_zones():
    table = pytest.importorskip("pandas").DataFrame(MATRIX, ZONES, ZONES)
    traffic.write_matrices("m.csv", {"cost": table}, ZONES)
    with pytest.raises(ValueError, match="labelled by zones"):
        traffic.write_matrices("m.csv", {"cost": table}, sorted(ZONES))


@pytest.mark.parametrize(
    ("write", "error", "message"),
    [
        (lambda r: traffic.write_links("a.xlsx", r), ValueError, r"\.csv or \.geojson"),
        (lambda r: traffic.write_links("a.csv", r.network), TypeError, "traffic.assign"),
        (lambda r: traffic.write_links("a.geojson", r), ValueError, "needs nodes"),
        (lambda r: traffic.write_links("a.geojson", r, {1: (0, 0)}), ValueError, "for node 2"),
        (lambda r: traffic.write_links("a.geojson", r, PLACES, crs="Ohio"), ValueError, "EPSG code"),
        (lambda _: traffic.write_matrices("a.h5", {"a": MATRIX}, ZONES), ValueError, r"\.omx or \.csv"),
        (lambda _: traffic.write_matrices("a.csv", MATRIX, ZONES), TypeError, "mapping"),
        (lambda _: traffic.write_matrices("a.csv", {}, ZONES), ValueError, "empty"),
        (lambda _: traffic.write_matrices("a.csv", {1: MATRIX}, ZONES), TypeError, "must be a string"),
        (lambda _: traffic.write_matrices("a.csv", {"origin": MATRIX}, ZONES), ValueError, "in use"),
        (lambda _: traffic.write_matrices("a.omx", {"a/b": MATRIX}, ZONES), ValueError, "without /"),
        (lambda _: traffic.write_matrices("a.csv", {"a": MATRIX}, [1, 2]), ValueError, r"shape \(3, 3\)"),
        (lambda _: traffic.write_matrices("a.csv", {"a": MATRIX}, [1, 2, 2]), ValueError, "none twice"),
        (
            lambda _: traffic.write_matrices("a.csv", {"a": MATRIX}, ZONES, notes={"b": []}),
            TypeError,
            "notes",
        ),
    ],
)
def test_bad_input_writes_nothing(write, error, message):
    with pytest.raises(error, match=message):
        write(traffic.assign(roads()))
    assert not os.listdir()


def test_a_missing_h5py_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="writing an OMX file needs h5py"):
        traffic.write_matrices("m.omx", {"a": MATRIX}, ZONES)


def test_a_failure_leaves_the_earlier_file(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("m.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*m\.csv"):
        traffic.write_matrices("m.csv", {"a": MATRIX}, ZONES)
    assert (os.listdir(), Path("m.csv").read_text()) == (["m.csv"], "earlier")
