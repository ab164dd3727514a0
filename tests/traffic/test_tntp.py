"""TNTP files as people save them, and as accidents leave them."""

import gzip
import os
import re
import tracemalloc
import warnings

import numpy as np
import pytest

from fastvi import traffic
from fastvi._core.traffic import tokens
from tests.support.datasets import DATA
from tests.support.tntp_samples import NET, NODES, TRIPS, VALUES, write

needs_data = pytest.mark.skipif(not (DATA / "tntp").is_dir(), reason="FASTVI_DATA has no road networks")


@pytest.fixture
def read(tmp_path):
    def read(net=NET, trips=TRIPS, **factors):
        return traffic.read_tntp(write(tmp_path / "net", net), write(tmp_path / "trips", trips), **factors)

    return read


def values(network):
    return {name: np.asarray(getattr(network, name)).tolist() for name in VALUES}


def without_tags(text):
    return re.sub(r"<.*\n", "", text)


SPELLINGS = {
    "clean": lambda text: text,
    **{
        encoding: lambda text, encoding=encoding: ("~ Réseau … test\n" + text).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "big-endian mark": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "shift-jis": lambda text: ("道路網の表\n" + text).encode("shift-jis"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "spaces": lambda text: text.replace("\t", "  "),
    "aligned with tabs": lambda text: text.replace("\t", "\t\t"),
    "no-break spaces": lambda text: re.sub("[ \t]", "\xa0", text),
    "no-break spaces in cp1252": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "tight": lambda text: re.sub(r"[ \t]*([:;]) *", r"\1", text).replace("Origin ", "Origin"),
    "upper case": str.upper,
    "lower case": str.lower,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n\n"),
    "comments": lambda text: text.replace("\n", " ~ Origin 7, 1 : 2.5; <TOLL FACTOR> 9\n"),
    "title": lambda text: "2024 03 01\nOrigin-destination survey, 2 zones\n" + text,
    "title below the tags": lambda text: text.replace("DATA>", "DATA> 1 2 3\nMorning peak of 2024"),
    "unknown tags": lambda text: "<LOCATION> Zürich, 8.5 47.4\n<TOLL FACTOR>\n" + text,
    "no end of metadata": lambda text: text.replace("<END OF METADATA>", ""),
    "no semicolons": lambda text: text.replace(";", ""),
    "no semicolons at line ends": lambda text: text.replace(";\n", "\n").rstrip(),
    "no final newline": str.rstrip,
    "end-of-file mark": lambda text: text + "\x1a",
    "uncommented heading": lambda text: text.replace("~", ""),
    "no heading": lambda text: re.sub("~.*", "", text),
    "exponents": lambda text: text.replace("1500", "1.5e+003").replace("450.25", "45025E-2"),
    "decimal commas": lambda text: text.replace(".", ","),
    "semicolon-separated": lambda text: text.replace(".", ",").replace("\t", ";"),
    "comma-separated": lambda text: re.sub("(?m)^\t|\t;", "", text).replace("\t", ","),
    "quoted": lambda text: re.sub("\t([^\t\n]+)", '\t"\\1"', text),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_network(read, spelling):
    assert values(read(SPELLINGS[spelling](NET), SPELLINGS[spelling](TRIPS))) == VALUES


def test_tags_are_optional(read):
    assert values(read(without_tags(NET), without_tags(TRIPS))) == VALUES | {"first_thru_node": None}


def test_factors_come_from_the_arguments_and_then_the_tags(read):
    net = "<TOLL FACTOR> 0.02\n<Distance  Factor>\t0,04\n" + NET
    assert (read(net).toll_factor, read(net).distance_factor) == (0.02, 0.04)
    network = read(net, toll_factor=0)
    assert (network.toll_factor, network.distance_factor) == (0, 0.04)
    with pytest.raises(ValueError, match="toll_factor"):
        read(toll_factor=-1)
    with pytest.raises(ValueError, match="line 9: the toll and the length make this link cost -19"):
        read(NET.replace("\t25\t", "\t-25\t"), toll_factor=1)


def test_the_heading_names_the_columns(read):
    trips = "Origin 1\n2 : 5;"
    network = read("~ to from b power fftt capacity length name\n2 1 0.5 3 7 100 9 High_St ;\n", trips)
    found = values(network)
    assert [found[name] for name in list(VALUES)[:9]] == [[1], [2], [100], [9], [7], [0.5], [3], [0], [1]]
    assert values(read("1 2 100 9 7 0.5 3\n", trips)) == found


def test_origins_may_repeat_and_come_in_any_order(read):
    network = read(trips="Origin 2\n1 : 5;\nOrigin 9\nOrigin 1\n2 : 3; 77 : 0;\nOrigin 2 1 : 2;")
    assert [values(network)[name] for name in ("origins", "destinations", "demand")] == [
        [2, 1],
        [1, 2],
        [7, 3],
    ]


NET_FAULTS = [
    ("\t900\t", "\t9oo\t", 9, "capacity is '9oo', which is not a number"),
    ("\t900\t", "\t0\t", 9, "capacity is 0, but must be positive"),
    ("\t900\t", "\t\t", 9, "9 fields, but a link has 10. One of its fields is empty"),
    ("\t7.125\t", "\tinf\t", 11, "free-flow time is inf, but must be finite"),
    ("\t7.125\t", "\t1e999\t", 11, "free-flow time is 1e999, but must be finite"),
    ("\t0.5\t", "\t\u22120.5\t", 10, "b is -0.5"),
    ("\t3\t4\t400", "\t3.5\t4\t400", 10, "tail node is 3.5, but must be a whole number"),
    ("\t3\t4\t400", "\t3\t9007199254740993\t400", 10, "head node is 9007199254740993"),
    ("\t3\t4\t400", "\t3\t4.000\t400", 10, "thousands separators"),
    ("\t12\t;", "\t1e30\t;", 13, "link type is 1e30"),
    ("1200.5", "1,200.5", 8, "thousands separators"),
    ("1200.5", "1'200.5", 8, "thousands separators"),
    ("1200.5", "1\u202f200.5", 8, "If '1 200' is one number, remove the thousands separator"),
    ("1500", "1,500", 12, "'1,500' stands in a file that also has '1200.5'"),
    ("4.25", "4,25", 8, "decimal points or decimal commas throughout"),
    ("\t3\t2\t", "Ring road\n\t3\t2\t", 11, "a comment must start with ~"),
    ("LINKS> 6", "LINKS> 7", 13, "has 6 links, but <NUMBER OF LINKS> is 7. It is cut off"),
    ("LINKS> 6", "LINKS> 5", 13, "has 6 links, but <NUMBER OF LINKS> is 5"),
    ("LINKS> 6", "LINKS> six", 4, "must be one number"),
    ("LINKS> 6", "LINKS> 1,006", 4, "decimal comma or a thousands separator"),
    ("NODE> 3", "NODE> 2.5", 3, "must be a node's number"),
    ("NODE> 3", "NODE> 3\n<FIRST THRU NODE> 1", 4, "given twice"),
    ("\t12\t;\n", "\t1", 13, "cut off"),
    ("\t400", "\t4\x000", 10, "binary data"),
]
TRIPS_FAULTS = [
    ("2500.5", "-2500.5", 6, "demand is -2500.5"),
    ("2500.5", "nan", 6, "demand is nan"),
    ("2500.5", "2,500.5", 6, "thousands separators"),
    ("2500.5", "2 500.5", 6, "thousands separator"),
    ("2500.5", "", 6, "expected 'Origin N' or 'destination : demand;'"),
    ("1 : 450", "1 450", 9, "expected 'Origin N' or 'destination : demand;'"),
    ("1 : 450", "7 : 450", 9, "destination 7 has demand, but no link of .*net touches it"),
    ("Origin 2", "Origin 8", 8, "origin 8 has demand"),
    ("Origin 2", "Orign 2", 8, "found 'Orign'"),
    ("Origin 2", "Origin B", 8, "origin is 'B'"),
    ("Origin 1\n", "", 5, "must start with a line such as 'Origin 1'"),
    ("    2 : 25;", "", 9, "add up to 2950.75, but <TOTAL OD FLOW> is 2975.75. The file is cut off"),
    (" 25;\n", "", 9, "cut off"),
]


@pytest.mark.parametrize(
    ("file", "old", "new", "line", "cause"),
    [("net", *fault) for fault in NET_FAULTS] + [("trips", *fault) for fault in TRIPS_FAULTS],
    ids=ascii,
)
def test_an_error_names_the_file_the_line_and_the_cause(read, file, old, new, line, cause):
    text = {"net": NET, "trips": TRIPS}[file].replace(old, new)
    for line_end in ("\n", "\r\n", "\r"):
        with pytest.raises(ValueError, match=f"{file}, line {line}: .*{cause}"):
            read(**{file: text.replace("\n", line_end)})


def test_commas_that_could_be_either_are_named(read):
    with pytest.raises(ValueError, match=r"line 2: '1,250' may have a decimal comma .* Write 1\.250 or 1250"):
        read(trips="Origin 1\n2 : 1,250;")
    assert read(trips="Origin 1\n2 : 1,250; 3 : 0,125;").demand.tolist() == [1.25, 0.125]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"net": TRIPS, "trips": NET}, "net, line 5: this is a trips file.*swapped"),
        ({"trips": NET}, "trips, line 1: this is a network file.*swapped"),
        ({"net": NODES}, "net, line 1: the heading has no column for 'tail'"),
        ({"net": ""}, "net, line 1: the file is empty"),
        ({"trips": "\ufeff \r\n"}, "trips, line 1: the file is empty"),
        ({"net": "<html><body>Not found</body></html>"}, "net, line 1: .* not a TNTP network file"),
        ({"net": gzip.compress(NET.encode())}, "net, line 1: this is a compressed file"),
        ({"net": bytes(range(1, 256)) * 9}, "net, line 1: this is binary data"),
        ({"trips": bytes(range(256)) * 9}, "trips, line 1: this is binary data"),
    ],
)
def test_the_wrong_kind_of_file(read, files, message):
    with pytest.raises(ValueError, match=message):
        read(**files)


def test_a_directory_and_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match="is a directory"):
        traffic.read_tntp(tmp_path, tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        traffic.read_tntp(tmp_path / "absent", tmp_path)


@pytest.mark.parametrize("total", ["2976", "2.98e+003", "2975.8", "2975.7500000000018", "0"])
def test_the_total_may_be_rounded(read, total):
    assert values(read(trips=TRIPS.replace("2975.75", total))) == VALUES


def test_the_entries_may_be_rounded(read, rng):
    exact = rng.uniform(0, 100, 400).round(1) + 0.002
    entries = "".join(f"2 : {amount:.1f};\n" for amount in exact)
    assert read(trips=f"<TOTAL OD FLOW> {exact.sum():.6f}\nOrigin 1\n{entries}").demand < exact.sum() - 0.5


def test_more_demand_than_declared_is_a_warning(read):
    with pytest.warns(UserWarning, match="trips, line 2: the demands add up to 2975.75"):
        assert values(read(trips=TRIPS.replace("2975.75", "2000"))) == VALUES


def test_memory_follows_the_content(read):
    net = "<NUMBER OF NODES> 2000000000\n10 2000000000 1 1 1 0 0 0 0 1;\n2000000000 500 1 1 1 0 0 0 0 1;\n"
    trips = "<NUMBER OF ZONES> 2000000000\nOrigin 10\n2000000000 : 1; 500 : 2;\n"
    read(net, trips)
    tracemalloc.start()
    try:
        network = read(net, trips)
        with pytest.raises(ValueError, match="has 2 links"):
            read("<NUMBER OF LINKS> 2000000000\n" + net, trips)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert network.head.tolist() == [2000000000, 500]
    assert peak < 1e6


@pytest.mark.parametrize(("file", "text"), [("net", NET), ("trips", TRIPS)], ids=["net", "trips"])
def test_a_file_cut_anywhere_is_refused_or_complete(read, file, text):
    accepted = []
    for size in range(len(text)):
        try:
            network = read(**{file: text[:size]})
        except ValueError as error:
            assert re.search(rf"{file}, line \d+: ", str(error))  # noqa: PT017
        else:
            assert values(network) == VALUES
            accepted.append(size)
    assert min(accepted) >= len(text) - 3


def damaged(text, rng):
    pieces = [
        *(bytes([c]) for c in b"\0\n\r\t ;:,.-~<>e09\xff\xa0"),
        b"Origin",
        b"1e308",
        b"9" * 500,
        b"e-9999",
    ]
    data = bytearray(text.encode(rng.choice(["utf-8"] * 7 + ["utf-16"])))
    for _ in range(rng.integers(1, 4)):
        at, span = rng.integers(len(data) + 1), rng.choice([0, 1, 1, 3, 30])
        choices = [b"", pieces[rng.integers(len(pieces))], rng.bytes(2), data[at : at + span] * 2]
        data[at : at + span] = choices[rng.choice([0, 1, 1, 1, 2, 3])]
    return bytes(data)


def test_damage_gives_a_network_or_an_error_with_its_line(read, rng):
    errors = []
    for trial in range(600):
        file, text = [("net", NET), ("trips", TRIPS)][trial % 2]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*the demands add up")
                network = read(**{file: damaged(text, rng)})
        except ValueError as error:
            errors.append(str(error))
        else:
            assert np.isfinite(network.cost(0)).all()
    assert [text for text in errors if not re.fullmatch(r".*(net|trips), line \d+: .{10,400}", text)] == []
    assert 200 < len(errors) < 550


def test_numbers_are_read_as_python_reads_them(rng):
    numbers = rng.standard_normal(3000) * 10.0 ** rng.integers(-25, 25, 3000)
    words = [f"{x:.{rng.integers(25)}{rng.choice(list('efg'))}}" for x in numbers]
    words += ["5e-324", "1.7976931348623157e308", "9007199254740993", ".5", "5.", "+1", "1e-99999999999"]
    assert tokens.scan(" ".join(words).encode())[0].tolist() == [float(word) for word in words]
    found, flags, _ = tokens.scan(b"- . e5 1e 1e+ 1.2.3 0x10 1_000 --1 1\x002 1-")
    assert found.size == 11
    assert np.isnan(found).all()
    assert (flags[:-1] & tokens.WORD).all()


@pytest.mark.parametrize("spelling", ["clean", "utf-16", "cr", "decimal commas", "comma-separated", "quoted"])
def test_nodes(tmp_path, spelling):
    nodes = traffic.read_nodes(write(tmp_path / "nodes", SPELLINGS[spelling](NODES)))
    assert nodes == {1: (0, 0), 2: (10, 0), 3: (5, 3.5), 4: (5, -3.5)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES + "3 1 1;\n", "line 6: node 3 is given twice"),
        (NODES + "5 1;\n", "line 6: the row has 2 fields"),
        (NODES + "5 1 north;\n", "line 6: y is 'north'"),
        ("node,x,y\n1,#N/A,0\n2,5,5\n", "line 2: x is '#N/A', which is not a number"),
        (NODES[:-5], "line 5: .* cut off"),
        (NET, "line 7: the heading has no column for 'node', 'x' and 'y'"),
        (TRIPS, "line 5: this is a trips file"),
    ],
    ids=range(7),
)
def test_faulty_nodes(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        traffic.read_nodes(write(tmp_path / "nodes", text))


def test_the_heading_names_the_columns_of_nodes(tmp_path):
    path = write(tmp_path / "nodes", "name,lat,lon,node_id\nMill,43.5,-96.75,7\n")
    assert traffic.read_nodes(path) == {7: (-96.75, 43.5)}


def test_limits(tmp_path):
    network = traffic.Network([1, 1, 2, 3], [2, 2, 3, 1], 1, 1, origins=1, destinations=3, demand=1)

    def limits(text):
        return traffic.read_limits(write(tmp_path / "limits", text), network).tolist()

    assert limits("tail,head,limit\n3,1,0\n1,2,inf\n1,2,7.5\n") == [np.inf, 7.5, np.inf, 0]
    assert (
        limits("2 3 1,5\n") == limits("2;3;1,5\n") == limits("2, 3, 1.5\n") == [np.inf, np.inf, 1.5, np.inf]
    )
    for text, message in [
        ("2 3 1\n2 1 5", "line 2: the network has no link from 2 to 1"),
        ("1 2 5", "line 1: each link from 1 to 2 needs one row"),
        ("2 3 1\n2 3 2", "line 2: each link from 2 to 3 needs one row"),
        ("2 3 -1", "line 1: the limit is -1"),
        ("2 3 none\n3 1 4", "line 1: the limit is 'none'"),
    ]:
        with pytest.raises(ValueError, match=message):
            limits(text)


@pytest.fixture
def result(read):
    return traffic.assign(read(toll_factor=0))


def test_flows_keep_every_digit(tmp_path, result):
    expected = np.column_stack([VALUES["tail"], VALUES["head"], result.flow, result.cost, result.prices])
    traffic.write_flows(tmp_path / "flows.CSV", result)
    traffic.write_flows(tmp_path / "flows.tntp", result)
    assert np.array_equal(np.loadtxt(tmp_path / "flows.CSV", delimiter=",", skiprows=1), expected)
    assert np.array_equal(np.loadtxt(tmp_path / "flows.tntp", skiprows=1), expected[:, :4])
    result.prices[2] = expected[2, 4] = 1 / 3
    traffic.write_flows(tmp_path / "flows.tntp", result)
    assert np.array_equal(np.loadtxt(tmp_path / "flows.tntp", skiprows=1), expected)
    with pytest.raises(ValueError, match=r"must end in \.csv or \.tntp"):
        traffic.write_flows(tmp_path / "flows.xlsx", result)


def test_a_failed_write_keeps_the_earlier_file(tmp_path, result, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = write(tmp_path / "flows.csv", "earlier")
    before = sorted(tmp_path.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*flows\.csv"):
        traffic.write_flows(path, result)
    assert path.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == before


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and modes")
def test_a_replaced_file_keeps_its_link_and_its_mode(tmp_path, result):
    target, link = write(tmp_path / "kept.csv", "earlier"), tmp_path / "link.csv"
    target.chmod(0o640)
    link.symlink_to(target)
    traffic.write_flows(link, result)
    assert link.is_symlink()
    assert target.read_text().startswith("tail,head,flow,cost,price\n1,3,")
    assert target.stat().st_mode & 0o777 == 0o640


def published(folder):
    return [next((DATA / "tntp" / folder).glob(f"*_{kind}.tntp")) for kind in ("net", "trips")]


@needs_data
@pytest.mark.parametrize(
    "folder", [path.name for path in sorted(DATA.glob("tntp/*/")) if path.name != "Munich"]
)
def test_published_networks_agree_with_a_plain_reading(folder):
    net, trips = published(folder)
    network = traffic.read_tntp(net, trips)
    table = np.loadtxt(net, comments=["<", "~", ";"], usecols=[0, 1, 2, 3, 4, 5, 6, 8, 9])
    assert np.array_equal(table.T, [getattr(network, name) for name in list(VALUES)[:9]])
    blocks = [block.split() for block in re.sub("[:;]", " ", trips.read_text()).split("Origin")[1:]]
    entries = [np.array(words[1:], float).reshape(-1, 2) for words in blocks]
    origins = np.repeat([int(words[0]) for words in blocks], [len(rows) for rows in entries])
    expected = np.column_stack([origins, np.concatenate(entries)])
    expected = expected[expected[:, 2] > 0]
    assert np.array_equal(np.column_stack([network.origins, network.destinations, network.demand]), expected)


@needs_data
def test_munich_is_refused():
    with pytest.raises(ValueError, match=r"munich_net\.tntp, line 294: the capacity is 0"):
        traffic.read_tntp(*published("Munich"))
