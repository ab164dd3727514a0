"""The table of an assignment's links, which pandas and the files share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from fastvi.traffic._result import Assignment


def link_columns(result: "Assignment") -> dict[str, NDArray[Any]]:
    """Return the columns of `Assignment.to_frame`. The ratio to a capacity of 0 is NaN."""
    network, volume = result.network, result.flow + result.background
    ratio = np.divide(volume, network.capacity, out=np.full(volume.size, np.nan), where=network.capacity > 0)
    columns = {
        "link_id": network._link_ids(),
        "tail": network.tail,
        "head": network.head,
        "flow": result.flow,
        "background": result.background,
        "capacity": network.capacity,
        "volume_over_capacity": ratio,
        "free_flow_time": network.free_flow_time,
        "time": result.travel_time,
        "length": network.length,
        "toll": network.toll,
        "cost": result.cost,
        "price": result.prices,
    }
    if not result.classes[0]._is_own():
        columns |= {f"flow_{name}": flow for name, flow in result.class_flow.items()}
    return columns
