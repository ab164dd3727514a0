"""A small network as TNTP text, with the values that it must be read as, and ways to save a table."""

import csv
import io
import re

NET = """\
<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 6
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t3\t1200.5\t2\t4.25\t0.15\t4\t50\t0\t1\t;
\t1\t4\t900\t3.5\t6\t0.15\t4\t50\t25\t1\t;
\t3\t4\t400\t1\t1\t0.5\t2\t30\t0\t0\t;
\t3\t2\t800\t4\t7.125\t0.15\t4\t50\t0\t1\t;
\t4\t2\t1500\t2\t3\t0.15\t4\t50\t0\t1\t;
\t2\t1\t2000\t9\t12\t1\t1.5\t80\t0\t12\t;
"""
TRIPS = """\
<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 2975.75
<END OF METADATA>

Origin 1
    1 : 0.0;    2 : 2500.5;

Origin 2
    1 : 450.25;    2 : 25;
"""
NODES = "Node\tX\tY\t;\n1\t0\t0\t;\n2\t10\t0\t;\n3\t5\t3.5\t;\n4\t5\t-3.5\t;\n"
VALUES = {
    "tail": [1, 1, 3, 3, 4, 2],
    "head": [3, 4, 4, 2, 2, 1],
    "capacity": [1200.5, 900, 400, 800, 1500, 2000],
    "length": [2, 3.5, 1, 4, 2, 9],
    "free_flow_time": [4.25, 6, 1, 7.125, 3, 12],
    "b": [0.15, 0.15, 0.5, 0.15, 0.15, 1],
    "power": [4, 4, 2, 4, 4, 1.5],
    "toll": [0, 25, 0, 0, 0, 0],
    "link_type": [1, 1, 0, 1, 1, 12],
    "origins": [1, 2, 2],
    "destinations": [2, 1, 2],
    "demand": [2500.5, 450.25, 25],
    "first_thru_node": 3,
    "toll_factor": 0,
    "distance_factor": 0,
}


def write(path, content):
    path.unlink(missing_ok=True)  # some file systems flush a file that is truncated, which is slow
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def saved(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n"} | options).writerows(rows)
    return text.getvalue()


def respelled(rows, spell):
    """Spell the floats below the heading in another way. Ids are ints, and stay as they are."""
    return [[spell(cell) if isinstance(cell, float) else cell for cell in row] for row in rows]


def grouped(thousands, decimal):
    return lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): decimal})


def padding(rows):
    return [""] * (len(rows[0]) - 1)


# Each of these saves a heading and its rows in a way that must not change what is read.
TABLE_FORMS = {
    "clean": saved,
    "utf-16": lambda rows: saved(rows, "\t", lineterminator="\r\n").encode("utf-16"),
    "byte-order mark": lambda rows: saved(rows).encode("utf-8-sig"),
    "code page": lambda rows: ("Données\n" + saved(rows)).encode("cp1252"),
    "cr": lambda rows: saved(rows, lineterminator="\r"),
    "no final newline": lambda rows: saved(rows).rstrip("\n"),
    "semicolons": lambda rows: saved(rows, ";"),
    "tabs": lambda rows: saved(rows, "\t"),
    "bars": lambda rows: saved(rows, "|"),
    "sep line": lambda rows: "sep=;\n" + saved(rows, ";"),
    "quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: saved(rows, quoting=csv.QUOTE_NONNUMERIC, delimiter="|").replace("|", " , "),
    "titles": lambda rows: saved([["Survey of 2024", *padding(rows)], ["Exported", "2024-03-01"], [], *rows]),
    "comments": lambda rows: "# A draft\n" + saved(rows).replace("\n", "\n# checked, 1, 2\n"),
    "empty rows": lambda rows: saved([each for row in rows for each in (row, [], ["", *padding(rows)])]),
    "empty columns": lambda rows: saved([["", *row, "", ""] for row in rows]),
    "upper case": lambda rows: saved([[str(name).upper() for name in rows[0]], *rows[1:]]),
    "words": lambda rows: saved([[str(name).replace("_", " ") for name in rows[0]], *rows[1:]]),
    "wrapped heading": lambda rows: saved([[str(name).replace("_", "\n") for name in rows[0]], *rows[1:]]),
    "ids with a point": lambda rows: re.sub(r"(?m)(?<![^,\n])(\d+)(?=,|$)", r"\1.0", saved(rows)),
    "exponents": lambda rows: saved(respelled(rows, "{:.8E}".format)),
    "decimal commas": lambda rows: saved(respelled(rows, grouped("", ",")), ";"),
    "quoted decimal commas": lambda rows: saved(respelled(rows, grouped("", ","))),
    "thousands commas": lambda rows: saved(respelled(rows, grouped(",", "."))),
    "thousands points": lambda rows: saved(respelled(rows, grouped(".", ",")), ";"),
    "thousands spaces": lambda rows: saved(respelled(rows, grouped("\u202f", ",")), ";"),
    "thousands apostrophes": lambda rows: saved(respelled(rows, grouped("'", ".")), "\t"),
}
