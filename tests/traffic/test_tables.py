"""The one reader under all tables, and the tables of limits, other values by link, and turns."""

import csv
import io
import os
import threading

import numpy as np
import pytest

from fastvi import traffic
from fastvi._core.traffic import tokens
from fastvi.traffic._files import text as text_module
from fastvi.traffic._tntp_tables import read_link_values
from tests.support.tntp_samples import TABLE_FORMS, saved, write

INF = np.inf
# Links 1 and 2 are the two directions of one road, and links 3 and 4 are parallel.
NETWORK = traffic.Network(
    [1, 2, 3, 3, 3], [2, 3, 2, 4, 4], 1, 1, toll=[0, 0, 0, 5, 6], link_id=["a", "12", "12", "007", "c d"]
)
UNNAMED = NETWORK.replace(link_id=None)


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "table.csv", content)


@pytest.fixture
def limits(file):
    return lambda content, network=NETWORK: traffic.read_limits(file(content), network).tolist()


@pytest.fixture
def turns(file):
    return lambda content, network=NETWORK: traffic.read_turns(file(content), network).tolist()


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_gives_the_same_values(file, limits, turns, form):
    save = TABLE_FORMS[form]
    rows = [["note", "from_node", "to_node", "limit"], ['a "big", old\nbridge', 1, 2, 1200.5], ["", 2, 3, ""]]
    assert limits(save([*rows, ["#5", 3, 2, 25000.0]])) == [1200.5, INF, 25000, INF, INF]
    assert limits(save([["link_id", "limit"], ["c d", 0.5], [12, 1500.0]])) == [INF, 1500, 1500, INF, 0.5]
    rows = [["from_node", "via_node", "to_node", "penalty"], [1, 2, 3, 1000.25], [2, 3, 2, "ban"]]
    assert turns(save(rows)) == [[0, 1, 1000.25], [1, 2, INF]]
    rows = [["name", "y_coord", "node_id", "x_coord"], ["Mill", -3.5, 7, 1234567.5], ["", "", 8, ""]]
    assert traffic.read_nodes(file(save(rows))) == {7: (1234567.5, -3.5)}


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ('from,to,limit\n1,2,"5,000"\n2,3,7.5', 5000, 7.5),
        ('from,to,limit\n1,2,"5,000"\n2,3,"1,000,000"', 5000, 1e6),
        ('from,to,limit\n1,2,"5,125"\n2,3,"7,5"', 5.125, 7.5),
        ("from;to;limit\n1;2;5.000\n2;3;7,5", 5000, 7.5),
        ("from;to;limit\n1;2;5.125\n2;3;7.5", 5.125, 7.5),
        ("from;to;limit\n1;2;5 000\n2;3;7", 5000, 7),
        ("from,to,limit\n1,2,5.125\n2,3,7", 5.125, 7),
        ('1,2,"5,000.5"\n2,3,7', 5000.5, 7),
        ("from,to,limit\n,,veh/h\n1,2,5\n2,3,7", 5, 7),
        ("Links,,Rules\nfrom,to,limit\n1,2,5\n2,3,7", 5, 7),
        ("from,to,limit,note\n1,2,5\n2,3,7,works\n", 5, 7),
        ("name,from,to,limit\n#5 Bridge,1,2,5\n<Null>,2,3,7\n", 5, 7),
        ("name,from,to,limit\n<Null>,1,2,5\nMill,2,3,7\n", 5, 7),
        ('from,to,limit,note\n1,2,5,"Old" Road\n2,3,7,12" pipe\n', 5, 7),
        ("from,to,limit\n1,2,5\n#3,2,9\n2,3,7\n", 5, 7),
        ("~ from,to,limit ;\n1,2,5 ; ~ bridge, old\n2,3,7 ;", 5, 7),
        ("limit to node from node\n5 2 1\n7 3 2", 5, 7),
        ("from to flow limit\n1 2 9 5\n2 3 9 7", 5, 7),
        ("Limits of 2024\n1 2 5\n2 3 7", 5, 7),
        ("A,B,Capacity (veh/h)\n1,2,5\n2,3,7", 5, 7),
    ],
)
def test_what_the_file_itself_settles(limits, text, first, second):
    assert limits(text) == [first, second, INF, INF, INF]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('from,to,limit\n1,2,"5,000"', "line 2: '5,000' may have a decimal comma or a thousands separator"),
        ("from;to;limit\n1;2;5.000", "line 2: '5.000' may have a decimal point or a thousands separator"),
        ("from;to;limit\n1;2;1200,5\n2;3;5.125", "line 3: '5.125' may have a decimal point"),
        ("from;to;limit\n1;2;4.5\n2;3;7,5", "line 3: '7,5' stands in a file that also has '4.5'"),
        ("from,to,limit\n1,2,5,000", "line 2: the row has 4 fields, but the table has 3"),
        ("from,to,limit,\n1,2,7,5", "line 2: the row has 4 fields"),
        ("from,to,limit,year\n1,2,5,2020\n2,3,2020\n", "line 3: the row has 3 fields"),
        ("from,to,limit,note\n1,2,5,x\n2,3,7", "line 3: .* cut off"),
        (
            "from,to,limit\n1,2,n/a",
            "line 2: the limit is 'n/a', which is not a number. The column is 'limit'",
        ),
        ("from,to,limit\n#N/A,2,5\n2,3,7", "line 2: the tail node is '#N/A'"),
        ("from,to,limit\n1,2,5\nTotal,,5", "line 3: .* row of totals"),
        ('from,to,limit,note\n1,2,5,"works\n2,3,7,\n', "line 2: a quote opens here, and is never closed"),
        (
            'from,to,limit,note\n1,2,5,"\n2,3,7,"\n',
            "line 2: a quote opens here, and is closed only in a later",
        ),
        ('from,to,limit,note\n1,2,5,"a\nb"\n2,3,-7,', "line 4: the limit is -7"),
        ("from,to,flow\n1,2,5", "line 1: the heading has no column for 'limit'.* not understood: 'flow'"),
        ("nach,von,grenze\n2,1,5", "not understood: 'nach', 'von' and 'grenze'"),
        ("~ nach von grenze\n2\t1\t5", "not understood: 'nach', 'von' and 'grenze'"),
        ("from,to,limit,Limit\n1,2,5,6", "the columns 'limit' and 'Limit' have the same meaning"),
        ("from,to,capacity,fftt\n1,2,5,6", "this is a network file"),
        ("link_id,limit\n7,5", "line 2: the network has no link with the id '7'"),
        ("link_id,limit\na,5\na,5", "line 3: this link has a row already, on line 2"),
        ("link_id,from,to,limit\na,2,3,5", "line 2: link 'a' does not lead from 2 to 3"),
    ],
)
def test_what_is_refused(limits, text, message):
    with pytest.raises(ValueError, match=message):
        limits(text)


def test_ids_and_ends_together(limits):
    text = "link_id,tail,head,limit\n12,3,2,5\nc d,3,4,6\n007,3,4,7\n"
    assert limits(text) == [INF, INF, 5, 7, 6]
    assert limits(text, UNNAMED) == [INF, INF, 5, 6, 7]
    with pytest.raises(ValueError, match="has ids of links, but the network has none"):
        limits("link_id,limit\n1,5", UNNAMED)


def test_other_values_by_link(file):
    def read(text, *arguments):
        return read_link_values(file(text), NETWORK, *arguments).tolist()

    assert read("link_id,flow,preload\na,1,2\n12,3,", "background") == [2, 0, 0, 0, 0]
    assert read("link_id,toll,Truck toll\na,1,2\n007,3,0", "toll", "truck_toll") == [2, 0, 0, 0, 6]
    assert read("tail,head,truck_banned\n1,2,TRUE\n2,3,0\n3,2,yes", "ban") == [1, 0, 1, 0, 0]
    assert read("link_id,why\n12,low bridge", "ban") == read("link_id\n12\n", "ban") == [0, 1, 1, 0, 0]
    for text, arguments, message in [
        ("link_id,allowed\na,true", ["ban"], "no column for 'banned'.*'allowed'"),
        ("link_id,ban\na,2", ["ban"], "the ban is 2"),
        ("link_id,flow\na,-1", ["background"], "the background is -1"),
        ("link_id,toll\na,1", ["toll", "hgv"], "no column for 'hgv'"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text, *arguments)


def test_turns(turns):
    assert turns("2 3 4 1.5") == [[1, 3, 1.5], [1, 4, 1.5]]
    assert turns("from_link,to_link,penalty,banned\na,12,2,\n12,007,,yes") == [[0, 1, 2], [1, 3, INF]]
    assert turns("from_link,to_link,node_id,ban\n12,12,3,1") == [[1, 2, INF]]
    given = turns("A,B,C,delay\n1,2,3,inf")
    assert NETWORK.replace(turns=given).turns.tolist() == [[0, 1, INF]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c,penalty\n1,2,4,1", "line 2: the network has no link from 2 to 4"),
        ("a,b,c,penalty\n1,2,3,-1", "the penalty is -1, but must be 0 or more, or the word 'ban'"),
        ("a,b,c,penalty\n1,2,3,", "the penalty is blank"),
        ("a,b,c,penalty\n1,2,3,1\n1,2,3,2", "line 3: this turn is given twice"),
        ("a,b,c\n1,2,3", "no column for 'penalty'"),
        ("a,b,c,penalty (s)\n1,2,3,30", "has its own unit"),
        ("from_link,to_link,penalty\na,007,1", "link 'a' does not lead into link '007'"),
        ("from_link,to_link,penalty\n12,12,1", "meet at both ends"),
        ("mvmt_id,ib_link_id,ob_link_id,penalty\n1,a,12,", "permitted movements of GMNS"),
    ],
)
def test_faulty_turns(turns, text, message):
    with pytest.raises(ValueError, match=message):
        turns(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_rows_may_span_the_blocks_that_are_read(file, monkeypatch, encoding, line_end):
    rows = [["node", "name", "x", "y"], *([k, "Zürich\nWest" * (k % 3), k / 4, -k] for k in range(200))]
    for size in (120, 121, 163):
        monkeypatch.setattr(text_module, "_BLOCK_BYTES", size)
        text = saved(rows).replace("\n", line_end)
        assert traffic.read_nodes(file(text.encode(encoding))) == {k: (k / 4, -k) for k in range(200)}
        with pytest.raises(ValueError, match=f"line {text.count(line_end) + 1}: y is 'north'"):
            traffic.read_nodes(file((text + "200,,1,north").encode(encoding)))


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_file_may_be_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=["o,d,trips\n1,2,5\n"])
    writer.start()
    assert traffic.read_demand(pipe)[2].tolist() == [5]
    writer.join()


def test_cells_are_split_as_the_csv_module_splits_them(rng):
    pieces = ["1", "25", ".", ",", '"', "\n", "a", "-", "e"]
    rows = [["".join(rng.choice(pieces, rng.integers(4))) for _ in range(3)] for _ in range(2000)]
    text = saved(rows).encode()
    values, flags, spans, firsts, _, used = tokens.split(text, ord(","))
    words = [cell for row in csv.reader(io.StringIO(text.decode())) for cell in row]
    assert [text[a:b].decode().replace('""', '"') for a, b in spans] == words
    assert (firsts.tolist(), used) == (list(range(0, 6001, 3)), len(text))
    for word, value, flag in zip(words, values, flags, strict=True):
        try:
            assert value == float(word.replace(",", ".") if "\n" not in word else "x")
        except ValueError:
            assert flag & (tokens.WORD if word else tokens.BLANK)


def test_damage_gives_values_or_an_error_with_its_line(file, rng):
    samples = {
        'name,link_id,from,to,limit\n"x, y",a,1,2,5.5\n,12,3,2,\n': lambda path: traffic.read_limits(
            path, NETWORK
        ),
        "from_link;to_link;penalty\na;12;0,5\n12;007;ban\n": lambda path: traffic.read_turns(path, NETWORK),
        "zone,1,2,Total\n1,0,5,5\n2,6,,6\nTotal,6,5,11\n": traffic.read_demand,
        "o\td\ttrips\n1\t2\t5\n2\t1\t\n": traffic.read_demand,
        "a,b,dir,cap_ab,cap_ba,time,alpha,beta\n1,2,0,9,8,1,1,4\n2,3,1,9,,1,1,4\n": traffic.read_tntp,
    }
    pieces, errors = [*'\n\t ;,."#~<>-0e', "", "", "sep=", "1e999"], []
    for text, read in list(samples.items()) * 200:
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 8, 99]) :]
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(text_module.warnings, "warn", lambda *_, **__: None)
                read(file(text))
        except ValueError as error:
            errors.append(str(error))
    assert [error for error in errors if "table.csv, line " not in error] == []
    assert 300 < len(errors) < 950
