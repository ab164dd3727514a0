"""The links of a network under the headings of other programs. A heading is understood or refused."""

import numpy as np
import pytest

from fastvi import traffic
from tests.support.datasets import DATA
from tests.support.tntp_samples import NET, TABLE_FORMS, TRIPS, VALUES, saved, write

needs_data = pytest.mark.skipif(not (DATA / "quirks").is_dir(), reason="FASTVI_DATA has no exported tables")
# The columns are in another order than TNTP's, so that a reading by position would show.
ORDER = ["tail", "head", "length", "free_flow_time", "capacity", "power", "b"]
ROWS = [
    [x if k < 2 else float(x) for k, x in enumerate(row)] for row in zip(*map(VALUES.get, ORDER), strict=True)
]
STANDARD = (
    "~ init_node term_node capacity length free_flow_time b power speed {} {} ;\n1 2 9 3 5 1 4 60 48 2 ;\n"
)


@pytest.fixture
def read(tmp_path):
    def read(net, trips=None, **options):
        trips_path = None if trips is None else write(tmp_path / "trips", trips)
        return traffic.read_tntp(write(tmp_path / "net", net), trips_path, **options)

    return read


def columns(network, names=ORDER):
    return [getattr(network, name).tolist() for name in names]


@pytest.mark.parametrize(
    "heading",
    [
        "a_node,b_node,distance,free_flow_time,capacity,power,b",
        "A,B,DISTANCE,FFTIME,CAPACITY,BETA,ALPHA",
        "A,B,DIST,TIME,CAP,POWER,B",
        "from_node_id,to_node_id,length,VDF_fftt1,VDF_cap1,VDF_beta1,VDF_alpha1",
        "From ID,To ID,Length,AB_FFTime,AB_Capacity,Beta,Alpha",
        "i_node,j_node,length_km,t0,capacity_vph,bpr_beta,bpr_alpha",
        "Init node,Term node,Length (ft),Free Flow Time (min),Capacity (veh/h),Power,B",
    ],
)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_the_headings_of_other_programs(read, heading, separator):
    text = heading.replace(",", separator) + "\n" + saved(ROWS, separator)
    assert columns(read(text)) == list(map(VALUES.get, ORDER))


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_gives_the_same_links(read, form):
    rows = [["name", *ORDER, "year"], *([name, *row, ""] for name, row in zip("a,b;c ", ROWS, strict=True))]
    assert columns(read(TABLE_FORMS[form](rows))) == list(map(VALUES.get, ORDER))


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("from,to,length,cost,capacity,power,b", "no column for 'free_flow_time'.* not understood: 'cost'"),
        ("from,to,weite,time,capacity,power,b", "no column for 'length'.* not understood: 'weite'"),
        ("from,to,length,time,lane_capacity,power,b", "not understood: 'lane_capacity'"),
        ("from,to,length,time,capacity (veh/h/lane),power,b", "is by lane"),
        ("from,to,length,time,capacity,b,alpha", "the columns 'b' and 'alpha' have the same meaning"),
        ("von,nach,weite,zeit,menge,p,q", "not understood: 'von', 'nach'"),
        ("von,nach,weite,zeit,menge", "not understood: 'von', 'nach'"),
        ("from,to,length,time,capacity,power,b,toll", "7 fields, but the .* has 8"),
    ],
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_heading_is_never_dropped(read, heading, message, separator):
    with pytest.raises(ValueError, match=message):
        read(heading.replace(",", separator) + "\n" + saved(ROWS, separator))


def test_the_last_columns_of_a_standard_row(read):
    assert columns(read(STANDARD.format("critical_speed", "lanes")), ["toll", "link_type"]) == [[0], [1]]
    assert columns(read(STANDARD.format("fare", "type")), ["toll", "link_type"]) == [[48], [2]]
    for names in ("maut", "type"), ("lanes", "toll_am"), ("toll", "art"):
        with pytest.raises(ValueError, match=r"the column '(maut|toll_am|art)' is not understood"):
            read(STANDARD.format(*names))


def test_columns_that_would_change_the_costs(read):
    text = "from_node_id,to_node_id,capacity,fftt,b,power,{}\n1,2,900,5,1,4,{}\n2,1,900,5,1,4,1\n"
    assert read(text.format("lanes", 1)).capacity.tolist() == [900, 900]
    assert read(text.format("link_id", "x")).link_id.tolist() == ["x", "1"]
    with pytest.raises(ValueError, match="GMNS, whose 'capacity' is by lane"):
        read(text.format("lanes", 2))
    with pytest.warns(UserWarning, match="every link is open to all traffic, whatever its 'modes'"):
        read(text.format("modes", "w"))


def test_two_way_links(read):
    names = ["tail", "head", "capacity", "free_flow_time"]
    text = "a_node,b_node,direction,capacity_ab,capacity_ba,fftt,b,power\n"
    text += "1,2,0,10,20,5,1,4\n2,3,1,30,,6,1,4\n3,4,-1,,40,7,1,4\n"
    assert columns(read(text), names) == [[1, 2, 2, 4], [2, 1, 3, 3], [10, 20, 30, 40], [5, 5, 6, 7]]
    for old, new, message in [
        ("direction", "name", "'capacity_ba' is for the way back"),
        ("capacity_ba", "other,length", "has 9"),
        ("capacity_ba", "length", "'capacity_ab' is for one way"),
        ("10,20", "10,", "line 2: the capacity is blank.*'capacity_ba'"),
        ("2,3,1", "2,3,2", "line 3: the direction is 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text.replace(old, new))
    text = "from,to,oneway,capacity,fftt,b,power\n1,2,False,10,5,1,4\n"
    assert read(text).tail.tolist() == read(text + "2,1,False,10,5,1,4\n").tail.tolist() == [1, 2]
    with pytest.raises(ValueError, match="line 4: 'oneway' makes this link two-way"):
        read(text + "2,1,False,10,5,1,4\n2,3,False,10,5,1,4\n")


def test_the_tags_of_a_trips_file(read):
    net = "<TOLL FACTOR> 1\n<DISTANCE FACTOR> 2\n" + NET
    trips = "<DEMAND MULTIPLIER> 2\n<TOLL FACTOR> 0.5\n" + TRIPS
    network = read(net, trips)
    assert (network.demand.tolist(), network.toll_factor, network.distance_factor) == (
        [5001, 900.5, 50],
        0.5,
        2,
    )
    assert read(net, trips, toll_factor=0).toll_factor == 0
    assert read(net, trips.replace("2975.75", "5951.5")).demand.sum() == 5951.5
    with pytest.warns(
        UserWarning, match="net, line 1: <DEMAND MULTIPLIER> counts only in a trips file"
    ) as seen:
        read("<DEMAND MULTIPLIER> 2\n" + NET, TRIPS)
    assert seen[0].filename == __file__


def test_a_toll_factor_is_passed_on_only_if_it_is_stated(read):
    networks = read(NET, TRIPS), read(NET, toll_factor=0), read(NET, "<TOLL FACTOR> 0\n" + TRIPS)
    assert [network._toll_factor_stated for network in networks] == [False, True, True]


def test_zones_and_other_demand(read):
    assert (read(NET).zones.tolist(), read(NET).demand.size) == ([1, 2], 0)
    assert read("<NUMBER OF ZONES> 2000000000\n0 7 1 1 1 1 1\n").zones.tolist() == [7]
    assert read(NET, "o,d,cars,trucks\n1,2,5,6\n", matrix="trucks").demand.tolist() == [6]
    with pytest.raises(ValueError, match="trips, line 3: destination 9 has demand, but no link of"):
        read(NET, "o,d,trips\n1,8,0\n1,9,5\n")
    with pytest.raises(ValueError, match="trips_path is not given"):
        read(NET, matrix="cars")


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("quirks/*.csv")), ids=lambda path: path.name)
def test_exports_of_sioux_falls(path):
    net, trips = (DATA / "tntp" / "SiouxFalls" / f"SiouxFalls_{kind}.tntp" for kind in ("net", "trips"))
    if path.name.startswith("l_"):
        network = traffic.read_tntp(net)
        expected = np.where((network.tail == 2) & (network.head == 6), 5000, np.inf)
        assert np.array_equal(traffic.read_limits(path, network), expected)
    else:
        result = traffic.assign(traffic.read_tntp(path, trips))
        assert result.flow @ result.cost == pytest.approx(7_480_225, abs=1)
