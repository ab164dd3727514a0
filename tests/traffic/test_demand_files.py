"""Demand from TNTP, CSV and OMX files."""

import tracemalloc

import numpy as np
import pytest

from fastvi import traffic
from tests.support.datasets import DATA
from tests.support.tntp_samples import NET, TABLE_FORMS, TRIPS, write

needs_data = pytest.mark.skipif(not (DATA / "omx").is_dir(), reason="FASTVI_DATA has no OMX files")
ZONES, MATRIX = [1, 5, 20], [[0.0, 1250.5, 3.0], [12000.0, 0.0, 0.0], [0.25, 0.0, 7.0]]
PAIRS = [[1, 1, 5, 20, 20], [5, 20, 1, 1, 20], [1250.5, 3, 12000, 0.25, 7]]


@pytest.fixture
def read(tmp_path):
    def read(content, *matrix, **options):
        return [x.tolist() for x in traffic.read_demand(write(tmp_path / "od", content), *matrix, **options)]

    return read


@pytest.fixture
def omx(tmp_path):
    h5py = pytest.importorskip("h5py")

    def make(data=None, lookup=None, **attributes):
        with h5py.File(tmp_path / "made", "w") as file:
            file.create_group("data").update({"cars": MATRIX} if data is None else data)
            file.create_group("lookup").update({"any name": ZONES} if lookup is None else lookup)
            for dataset in file["data"].values():
                dataset.attrs.update(attributes)
        return (tmp_path / "made").read_bytes()

    return make


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_gives_the_same_demand(read, form):
    rows = [["d_zone_id", "o_zone_name", "o_zone_id", "accessibility", "volume", "geometry"]]
    rows += [[d, "Mill", o, 1.5, x, "LINESTRING (1 2,3 4)"] for o, d, x in zip(*PAIRS, strict=True)]
    assert read(TABLE_FORMS[form]([*rows, [5, "", 20, 2.5, "", ""]])) == PAIRS
    for corner in ("", "Origin zone", "Origin"):
        rows = [
            [corner, *ZONES],
            *([zone, *(x or "" for x in row)] for zone, row in zip(ZONES, MATRIX, strict=True)),
        ]
        assert read(TABLE_FORMS[form](rows)) == PAIRS


@pytest.mark.parametrize(
    "text",
    [
        "O,D,Ton\n1,2,5\n2,1,6",
        "orig_taz,dest_taz,cars,total\n1,2,1,5\n2,1,1,6",
        ",from,to,AM trips\n0,1,2,5\n1,2,1,6",
        "origin,origin_id,destination,destination_id,demand\nMill,1,Port,2,5\nPort,2,Mill,1,6",
        "1 2 5\n2 1 6",
        "1,2,5\n2,1,6",
        "<DEMAND MULTIPLIER> 0.5\no,d,trips\n1,2,10\n2,1,12",
        "<DEMAND MULTIPLIER> 0.5\nOrigin 1\n2 : 10;\nOrigin 2\n1 : 12;",
        "0,1,2\n1,0,5\n2,6,0",
        "  1 2\n1 0 5\n2 6 0",
        "Origin destination\n\nzone,1,2\n1,0,5\n2,6,0",
        "O/D,2,1\n1,5,0\n2,0,6",
        "Sum of trips,Column Labels,,\nRow Labels,1,2,Grand Total\n1,,5,5\n2,6,,6\nGrand Total,6,5,11",
    ],
)
def test_layouts(read, text):
    assert read(text) == [[1, 2], [2, 1], [5, 6]]


def test_the_column_can_be_named(read):
    text = "o,d,cars,Heavy goods,trucks\n1,2,5,6,7"
    assert [read(text, name)[2] for name in ("cars", "heavy_goods", "TRUCKS")] == [[5], [6], [7]]
    assert read("origin,destination,2030,2040,2050\n1,2,5,6,7", "2040")[2] == [6]


@pytest.mark.parametrize(
    ("text", "matrix", "message"),
    [
        (
            "o,d,cars,trucks\n1,2,5,6",
            None,
            "line 1: the columns 'cars' and 'trucks' may each hold the demand",
        ),
        ("o,d,distance\n1,2,5", None, "not understood: 'distance'. Name the column"),
        ("o,d,cars\n1,2,5", "bikes", "no column for 'bikes'"),
        ("ziel,quelle,menge\n1,2,5", None, "not understood: 'ziel', 'quelle' and 'menge'"),
        ("1,2,5,6\n2,1,6,7", None, "the row has 4 fields, but needs an origin, a destination and a demand"),
        ("o,d,trips\n1,2,-5", None, "line 2: the demand is -5"),
        ("o,d,trips\n1,2,NaN", None, "line 2: the demand is NaN"),
        ("o,d,trips\n1,,5", None, "line 2: the destination is blank"),
        ("o,d,trips\n", None, "no row"),
        (",1,2\n1,0,x\n2,6,0", None, "line 2: the demand is 'x', which is not a number. The column is '2'"),
        ("zone,,2,3\n1,0,5,1\n2,6,0,1", None, "line 1: .* nor the top of a square table"),
        (",1,1\n1,0,5\n2,6,0", None, "line 1: zone 1 has two columns"),
        (",1,2\n1,0,5\n1,6,0", None, "line 3: zone 1 has two rows"),
        ("dest/orig,1,2\n1,0,5\n2,6,0", None, "the rows must be the origins"),
        (",1,2\n1,0,5\n2,6,0", "cars", "the file has one, with no name"),
        (TRIPS, "cars", "the file has one, with no name"),
        (NET, None, "this is a network file"),
    ],
    ids=range(17),
)
def test_faulty_tables(read, text, matrix, message):
    with pytest.raises(ValueError, match=message):
        read(text, matrix)


def test_doubtful_tables_give_warnings(read):
    with pytest.warns(UserWarning, match="line 3: this pair has an earlier row.* whatever their 'period'"):
        assert read("o,d,period,trips\n1,2,AM,5\n1,2,PM,6")[2] == [5, 6]
    with pytest.warns(UserWarning, match="3 columns of zones, but ends after 2 rows"):
        read(",1,2,3\n1,0,5,1\n2,6,0,1\n")


def test_the_factors_of_a_trips_file_are_not_lost(read, tmp_path):
    text = "<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.04\n" + TRIPS
    with pytest.warns(UserWarning, match="drops <TOLL FACTOR> 0.02 and <DISTANCE FACTOR> 0.04"):
        assert read(text) == [[1, 2, 2], [2, 1, 2], [2500.5, 450.25, 25]]

    def factors(**options):
        found = traffic.read_class("trucks", tmp_path / "od", **options)
        return found.toll_factor, found.value_of_time, found.distance_factor, found.pce

    assert factors(toll_factor=None, pce=2) == (0.02, None, 0.04, 2)
    assert factors(toll_factor=0, distance_factor=1) == (0, None, 1, 1)
    assert factors(value_of_time=20) == (None, 20, 0.04, 1)


def test_omx(read, omx):
    assert read(omx()) == PAIRS
    assert read(omx({"cars": np.ones((3, 3), "i2"), "trucks": np.float32(MATRIX)}), "trucks") == PAIRS
    assert read(omx(lookup={"taz": [b"1", b"5", b"20"]})) == read(omx(lookup={"taz": [1.0, 5, 20]})) == PAIRS
    assert read(omx(lookup={"district": [1, 1, 2], "name": [b"a", b"b", b"c"], "taz": ZONES})) == PAIRS
    assert read(omx(lookup={"index": [0, 1, 2], "taz": ZONES}), lookup="taz") == PAIRS
    assert read(omx({"cars": [[-1, 5], [6, -1]]}, {}, NA=-1)) == [[1, 2], [2, 1], [5, 6]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"data": {"a": MATRIX, "b": MATRIX}}, {}, "has the matrices 'a', 'b'; say which matrix"),
        ({}, {"matrix": "bikes"}, "no matrix 'bikes', only 'cars'"),
        ({"data": {}}, {}, "has no matrix"),
        ({"lookup": {"a": [0, 1, 2], "b": ZONES}}, {}, "has the lookups 'a', 'b'; say which lookup"),
        ({"lookup": {"a": [1, 2]}}, {}, "has 2 entries, but the matrix has 3 rows"),
        ({"lookup": {"a": [1, 2, 2]}}, {}, "has zone 2 more than once"),
        ({"lookup": {"a": [1, 2, 2.5]}}, {}, "has '2.5', but a zone's id must be a whole number"),
        ({"data": {"a": np.ones((3, 2))}}, {}, "must be square"),
        ({"data": {"a": np.diag([1, np.nan, 1])}}, {}, "has nan trips from zone 5 to zone 5"),
    ],
)
def test_faulty_omx(read, omx, content, options, message):
    with pytest.raises(ValueError, match=f"od: .*{message}"):
        read(omx(**content), **options)


def test_a_damaged_omx_file(read, omx):
    with pytest.raises(ValueError, match="truncated"):
        read(omx()[:900])
    with pytest.raises(ValueError, match="this is no OMX file"):
        read(TRIPS, lookup="taz")


def test_memory_follows_the_pairs_and_not_the_other_columns(tmp_path):
    geometry = '"LINESTRING (' + "1.25 2.5," * 40 + '3 4)"'
    path = write(tmp_path / "od", "o,d,geometry,trips\n" + f"1,2,{geometry},0.5\n" * 50_000)
    tracemalloc.start()
    try:
        demand = traffic.read_demand(path)[2]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert demand.sum() == 25_000
    assert peak < path.stat().st_size / 2


@needs_data
@pytest.mark.parametrize("name", ["omx/demand.omx", "tntp/SiouxFalls/SiouxFalls_od.csv"])
def test_the_demand_of_sioux_falls_in_other_formats(name):
    pytest.importorskip("h5py")
    expected = traffic.read_demand(DATA / "tntp" / "SiouxFalls" / "SiouxFalls_trips.tntp")
    assert np.array_equal(traffic.read_demand(DATA / name), expected)
