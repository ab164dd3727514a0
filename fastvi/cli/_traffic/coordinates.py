"""Where a study's nodes lie, and in which coordinate system."""

import warnings

from fastvi import traffic
from fastvi.cli._traffic.settings import Settings, gmns_tables, name_of
from fastvi.traffic._files.headings import Vocabulary
from fastvi.traffic._files.table import open_table
from fastvi.traffic._output.geojson import epsg_code
from fastvi.traffic._writers import link_ends

Nodes = dict[int, tuple[float, float]]

_CONFIG = Vocabulary(crs=("crs",), other=("(short|long)length|speed|datasetname",))


def read_places(scenarios: list[Settings], network: traffic.Network, *, required: bool) -> Nodes | None:
    """Return coordinates for all the network's nodes. Those of the last scenario prevail.

    Unless they are required or a file was named for them, a map does without and gets a schematic layout.
    """
    settings = scenarios[-1]
    paths = [each["nodes"].path if "nodes" in each else gmns_tables(each).get("node") for each in scenarios]
    files = list(dict.fromkeys(filter(None, paths)))
    if not files:
        if required:
            raise ValueError(
                f"GeoJSON needs the coordinates of the nodes. Give {name_of('nodes', settings)}."
            )
        return None
    try:
        nodes = {node: place for path in files for node, place in traffic.read_nodes(path).items()}
        _require_all(nodes, network, files[-1])
    except ValueError as error:
        if required or any("nodes" in each for each in scenarios):
            raise
        warnings.warn(f"the map has a schematic layout, because of {error}", stacklevel=1)
        return None
    return nodes


def _require_all(nodes: Nodes, network: traffic.Network, path: str) -> None:
    try:
        link_ends(network, nodes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def stated_crs(settings: Settings) -> int | str | None:
    """Return the user's system, or else the EPSG code that a GMNS folder gives for its own nodes."""
    config = gmns_tables(settings).get("config")
    if "crs" in settings or "nodes" in settings or config is None:
        return settings.get("crs")
    with open_table(config, _CONFIG) as table:
        found = table.find(["crs"])
        words = table.read(found, found)["crs"].words() if found else []
    return epsg_code(words[0]) if words else None
