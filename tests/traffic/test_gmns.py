"""GMNS folders: their links, units, zones and movements."""

import itertools

import numpy as np
import pytest

from fastvi import traffic
from tests.support.datasets import DATA
from tests.support.tntp_samples import TABLE_FORMS, saved, write

needs_data = pytest.mark.skipif(not (DATA / "gmns").is_dir(), reason="FASTVI_DATA has no GMNS folders")
NODES = "node_id,zone_id\n1,1\n2,2\n3,\n4,0\n"
ENDS = "link_id,from_node_id,to_node_id"
LINKS = f"{ENDS},length,free_speed,capacity\n1,1,2,3,30,900\n"


@pytest.fixture
def read(tmp_path):
    count = itertools.count()

    def read(link=LINKS, node=NODES, files=(), **options):
        (folder := tmp_path / str(next(count))).mkdir()
        for name, content in {"link": link, "node": node, **dict(files)}.items():
            write(folder / f"{name}.csv", content)
        return traffic.read_gmns(folder, **options)

    return read


def listed(network, *names):
    return [None if (value := getattr(network, name)) is None else value.tolist() for name in names]


def roads(*pairs, kind=""):
    """Return a table of two-way links."""
    rows = [[k, *pair, 0, 1, 60, 900, kind] for k, pair in enumerate(pairs)]
    return f"{ENDS},directed,length,free_speed,capacity,facility_type\n" + saved(rows)


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_gives_the_same_network(read, form):
    tables = {
        "node": [["name", "node_id", "zone_id"], ["Mill", 1, 7], ["", 2, 8], ["", 3, ""]],
        "link": [
            [
                "name",
                *ENDS.split(","),
                "directed",
                "length",
                "free_speed",
                "lanes",
                "capacity",
                "allowed_uses",
            ],
            ["", 10, 1, 3, "TRUE", 1500.0, 30.0, 2, 1200.5, "auto, bike"],
            ["High St", 11, 3, 2, "FALSE", 2250.0, 45.0, "", 1800.0, ""],
        ],
        "config": [["dataset_name", "long_length", "speed"], ["Town", "meter", "kph"]],
        "movement": [["node_id", "ib_link_id", "ob_link_id", "penalty"], [3, 10, 11, 7.5]],
        "demand": [["o_zone_id", "d_zone_id", "volume"], [7, 8, 1250.5]],
    }
    network = read(files={name: TABLE_FORMS[form](rows) for name, rows in tables.items()})
    assert listed(network, "link_id", "tail", "head") == [[10, 11, 11], [1, 3, 2], [3, 2, 3]]
    assert network.free_flow_time == pytest.approx([3, 3, 3])
    assert listed(network, "capacity", "zone_nodes", "demand") == [
        [2401, 1800, 1800],
        [[7, 1], [8, 2]],
        [1250.5],
    ]
    assert network.turns.tolist() == [[0, 1, 0.125], [2, 1, np.inf]]


def test_vdf_columns_take_precedence(read):
    link = f"{ENDS},length,free_speed,lanes,capacity,toll,link_type,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1\n"
    link += "a,1,2,3,30,2,900,,4,9,5000,0.5,2\n007,2,1,3,30,2,900,25,6,,NaN,,\n"
    network = read(link, period=120, toll_factor=0.1)
    assert listed(network, "free_flow_time", "capacity", "b", "power") == [
        [9, 6],
        [5000, 3600],
        [0.5, 0.15],
        [2, 4],
    ]
    assert listed(network, "link_id", "toll", "link_type", "length") == [
        ["a", "007"],
        [0, 25],
        [4, 6],
        [3, 3],
    ]
    assert (network.period, network.toll_factor, read(link)._toll_factor_stated) == (120, 0.1, False)


def test_delay_functions(read):
    assert read(delay="conical").delay == "conical"
    link = f"{ENDS},VDF_fftt1,VDF_cap1,vdf_type\n1,1,2,3,900,Akcelik\n2,2,1,3,900,\n"
    assert read(link).delay.tolist() == ["akcelik", "bpr"]
    with pytest.raises(ValueError, match="line 2, column 'vdf_type': the delay function 'qvdf'"):
        read(link.replace("Akcelik", "qvdf"))


def test_blanks_need_a_default(read):
    link = f"{ENDS},length,free_speed,lanes,capacity,facility_type,link_type\n"
    link += "1,1,2,3,30,2,,Arterial,3\n2,2,3,3,,1,0,ramp,4\n3,3,1,3,30,1,700,ramp,4\n"
    with pytest.raises(ValueError, match=r"line 3: the speed is blank or 0\. Give default_speed, in mph"):
        read(link)
    with pytest.raises(ValueError, match=r"line 2: .* 1 more.*default_capacity.* 'Arterial' and 'ramp'"):
        read(link, default_speed=60)
    with pytest.raises(ValueError, match=r"line 3: .*default_capacity.* types 'ramp'"):
        read(link, default_speed=60, default_capacity={"arterial": 500})
    for default in {"arterial": 500, 4: 400}, {"3": 500, "default": 400}:
        network = read(link, default_speed={"ramp": 60}, default_capacity=default)
        assert listed(network, "capacity", "free_flow_time") == [[1000, 400, 700], [6, 3, 6]]
    assert read(link, default_speed=60, default_capacity=100).capacity.tolist() == [200, 100, 700]
    assert read(f"{ENDS},VDF_fftt1,VDF_alpha1\n1,1,2,3,0\n").cost(1e6).tolist() == [3]


def test_units(read):
    def minutes(link=LINKS, config="", **options):
        files = {"config": f"long_length,speed\n{config}\n"} if config else {}
        return read(link, files=files, **options).free_flow_time[0]

    assert minutes() == minutes(length_unit="km") == minutes(config="km,kph") == pytest.approx(6)
    assert (
        minutes(config="mile,km/h")
        == minutes(config="km,kph", length_unit="miles")
        == pytest.approx(9.656064)
    )
    assert minutes(LINKS.replace("length", "length (km)"), "mile,m/s") == pytest.approx(100 / 60)
    assert minutes(f"{ENDS},VDF_fftt1 (s),VDF_cap1\n1,1,2,90,900\n") == 1.5
    feet = LINKS.replace(",3,", ",2640,")
    assert minutes(feet, "mile,mph", length_unit="foot") == pytest.approx(1)
    with pytest.warns(UserWarning, match="over 5,280 minutes, with lengths in 'mile'.* give length_unit"):
        minutes(feet, "mile,mph")
    with pytest.warns(UserWarning, match="take under"):
        minutes(length_unit="foot")
    with pytest.raises(ValueError, match=r"config\.csv, line 2, column 'long_length': the unit is 'rod'"):
        minutes(config="rod,mph")


def test_uses(read):
    uses = ["", "ALL", "auto;bike", "WALK, BIKE", "bus", "sov", "truck", ""]
    rows = [[k, 1, 2, 1, 900, use, "tram" if k == 7 else ""] for k, use in enumerate(uses)]
    link = f"{ENDS},VDF_fftt1,capacity,allowed_uses,facility_type\n" + saved(rows)
    assert read(link).link_id.tolist() == [0, 1, 2, 5]
    assert read(link, use="truck").link_id.tolist() == [0, 1, 2, 6]
    assert read(link, use="bike").link_id.tolist() == [0, 1, 2, 3, 7]
    assert read(link, use=None).link_id.size == 8
    link = link.replace("bus", "motor")
    with pytest.warns(UserWarning, match="links for the unknown uses 'motor' are left out"):
        read(link)
    groups = {"use_group": 'use_group,uses\nmotor,"car, bus"\n'}
    assert read(link, files=groups).link_id.tolist() == [0, 1, 2, 4, 5]


def test_doubtful_links_give_warnings(read):
    link = f"{ENDS},VDF_fftt1,capacity,{{}}\n1,1,2,3,900,-1\n2,2,3,3,900,0\n"
    with pytest.warns(UserWarning, match="line 3, column 'dir_flag': links with a dir_flag of 0"):
        assert listed(read(link.format("dir_flag")), "tail", "head") == [[1, 2], [2, 3]]
    with pytest.warns(UserWarning, match="line 3, column 'lanes': links with no lane are left out"):
        assert read(link.format("lanes").replace("-1", "1")).link_id.tolist() == [1]


RING = [(101, 102), (102, 103), (103, 101)]
HUNG = [(1, 101), (1, 102), (2, 103), (3, 103)]


@pytest.mark.parametrize(
    ("node", "link", "zones", "zone_nodes", "centroids"),
    [
        ("1,1 2,2 3,3", roads((1, 2), (2, 3)), [1, 2, 3], None, None),
        ("1,1 2,2 3,0", roads((1, 3), (3, 2)), [1, 2], None, None),
        ("1, 2,", roads((1, 2)), None, None, None),
        (
            "1,1 2,2 3,1 4,2 5,9",
            roads((1, 3), (3, 4), (4, 2)),
            [1, 2],
            [[1, 1], [1, 3], [2, 2], [2, 4]],
            None,
        ),
        ("1,1 2,2 3, 101,1 102,1 103,2", roads(*RING, *HUNG), [1, 2, 3], None, [1, 2, 3]),
        ("1,1 2,2 3,3 101, 102, 103,", roads(*RING, *HUNG), [1, 2, 3], None, [1, 2, 3]),
        ("1,1 2,2 3,3 101, 102,", roads((1, 101), (101, 2), (2, 102), (102, 3)), [1, 2, 3], None, None),
        ("1,7,centroid 2,7 3,8 4,8", roads((1, 2), (2, 3), (3, 4)), [7, 8], [[7, 1], [8, 3], [8, 4]], [1]),
        ("1,,Centroid 2,1 3,,centroid", roads((1, 2), (2, 3)), [1, 3], None, [1, 3]),
        ("1,7 2, 3,8", roads((1, 2), (2, 3), kind="connector"), [7, 8], [[7, 1], [8, 3]], [1, 3]),
    ],
    ids=[
        "every node",
        "zone 0 is none",
        "no zones",
        "several nodes",
        "areas with centroids numbered apart",
        "centroids numbered apart",
        "zones on the only road",
        "marked centroids",
        "centroids without a zone",
        "connectors",
    ],
)
def test_zones(read, node, link, zones, zone_nodes, centroids):
    rows = [[*row.split(","), ""][:3] for row in node.split()]
    network = read(link, "node_id,zone_id,node_type\n" + saved(rows))
    assert listed(network, "zones", "zone_nodes", "centroids") == [zones, zone_nodes, centroids]


def test_many_zones_with_their_own_node(read):
    node = "node_id,zone_id\n" + saved([k, (k - 1) % 10 + 1] for k in range(1, 21))
    link = roads(*((k, k + 10) for k in range(1, 11)), *((k, k + 1) for k in range(11, 20)))
    assert listed(read(link, node), "zone_nodes", "centroids") == [None, list(range(1, 11))]
    assert read(link, node, centroids=[]).centroids.size == 0


def test_demand(read, tmp_path):
    files = {"demand": "o_zone_id,d_zone_id,volume\n1,2,5\n"}
    other = write(tmp_path / "trips", "<TOLL FACTOR> 2\nOrigin 1\n2 : 7;")
    assert [read(files=files, demand=x).demand.tolist() for x in (None, False, other)] == [[5], [], [7]]
    assert (read(demand=other).toll_factor, read(demand=other, toll_factor=3).toll_factor) == (2, 3)
    link = roads((1, 2), (2, 3), (3, 4))
    network = read(link, files={"demand": "o,d,trips\n0,2,5\n"})
    assert network.zone_nodes.tolist() == [[0, 4], [1, 1], [2, 2]]
    network = read(
        link, "node_id,zone_id\n1,7\n2,7\n3,8\n4,8", {"demand": "o_node_id,d_node_id,trips\n1,3,5"}
    )
    assert listed(network, "zone_nodes", "origins", "destinations") == [None, [1], [3]]
    with pytest.raises(ValueError, match=r"demand\.csv, line 2: destination 3 has demand, but no node of"):
        read(link, files={"demand": "o,d,trips\n1,3,5\n"})


def test_movements(read):
    link = f"{ENDS},VDF_fftt1,capacity,allowed_uses\n"
    link += "in,1,2,1,9,\nleft,2,3,1,9,\nright,2,4,1,9,\nback,2,1,1,9,\non,3,4,1,9,\npath,3,1,1,9,bike\n"
    movement = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"
    movement += "1,2,in,left,45,\n2,2,in,left,30,\n3,2,in,right,,\n4,2,in,back,,bus\n5,3,left,path,,\n"
    assert read(link, files={"movement": movement}).turns.tolist() == [[0, 1, 0.5], [0, 3, np.inf]]
    assert read(link, files={"movement": movement}, movements=False).turns is None
    for row, message in (
        ("6,3,in,on,,", "'in' does not lead into link 'on' at node 3"),
        ("6,2,in,x,,", "id 'x'"),
    ):
        with pytest.raises(ValueError, match=f"movement.csv, line 7: .*{message}"):
            read(link, files={"movement": movement + row})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"link": LINKS + "2,1,9,3,30,900"},
            "link.csv, line 3: the head node is 9, but must be in the table",
        ),
        ({"link": LINKS + "1.0,2,1,3,30,900"}, "line 3: the id '1.0' is already that of line 2"),
        ({"link": LINKS + "2,2,1,,30,900"}, "line 3: the length is blank"),
        ({"link": LINKS + "2,2,1,3,30,-1"}, "line 3: the capacity is -1"),
        ({"link": LINKS.replace("length", "laenge")}, "no column for 'length'.*'laenge'"),
        ({"link": roads((1, 2)).replace(",0,", ",maybe,")}, "line 2: directed is 'maybe'"),
        ({"node": NODES + "1,2"}, "node.csv, line 6: node 1 is given twice"),
        ({"node": NODES + "N5,2"}, "node.csv, line 6: the node is 'N5'"),
        ({"length_unit": "rod"}, "length_unit is 'rod', but the units of length are"),
        ({"default_capacity": {"ramp": 0}}, r"default_capacity\['ramp'\] must lie in"),
        ({"matrix": "cars"}, "there is none"),
    ],
)
def test_faults(read, changes, message):
    with pytest.raises(ValueError, match=message):
        read(**changes)


def test_the_folder(tmp_path):
    with pytest.raises(ValueError, match="this is a file, but GMNS is a folder"):
        traffic.read_gmns(write(tmp_path / "Node.CSV", NODES))
    with pytest.raises(FileNotFoundError, match=r"link\.csv"):
        traffic.read_gmns(tmp_path)
    write(tmp_path / "LINK.csv", LINKS)
    assert traffic.read_gmns(tmp_path).capacity.tolist() == [900]


@needs_data
def test_sioux_falls_has_the_answer_of_its_tntp_files():
    result = traffic.assign(traffic.read_gmns(DATA / "gmns" / "Sioux_Falls"))
    assert result.flow @ result.cost == pytest.approx(7_480_225, abs=1)


@needs_data
def test_published_folders():
    with pytest.warns(UserWarning, match="give length_unit"):
        lima = traffic.read_gmns(DATA / "gmns" / "Lima")
    nodes = np.unique(lima.tail)
    assert (lima.centroids.tolist(), lima.zone_nodes) == (nodes[nodes < 100_000].tolist(), None)
    with pytest.raises(ValueError, match="Give default_capacity"):
        traffic.read_gmns(DATA / "gmns" / "ASU")
    campus = traffic.read_gmns(DATA / "gmns" / "ASU", default_capacity=900)
    assert (campus.tail.size, campus.centroids) == (1751, None)
    assert np.array_equal(np.unique(campus.zone_nodes[:, 1]), np.union1d(campus.tail, campus.head))
    assert traffic.read_gmns(DATA / "gmns" / "Arlington_Signals").tail.size == 10
