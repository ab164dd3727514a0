"""What `fastvi demo` prints: who ships how much to whom in a spatial market, and at what prices."""

import argparse
from collections.abc import Iterable

from fastvi.cli._console import show
from fastvi.models import random_spatial_price
from fastvi.solver import solve

_SUPPLIERS, _MARKETS = 4, 6
# A smaller shipment would print as 0.00, and is shown as a dash.
_LEAST_SHOWN = 0.005


def _row(label: str, cells: Iterable[float | str]) -> str:
    texts = (cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
    return f"{label:<12}" + "".join(f"{text:>10}" for text in texts)


def run(_: argparse.Namespace) -> None:
    show(_report())


def _report() -> str:
    result = solve(random_spatial_price(_SUPPLIERS, _MARKETS, seed=1))
    if not result.success:
        raise RuntimeError(f"{result.status}: {result.message}")
    shipments = result.x.reshape(_SUPPLIERS, _MARKETS)
    # The multipliers of the supply and demand rows are the prices. Only their differences are determined.
    supplier_prices, market_prices = -result.y[:_SUPPLIERS], result.y[_SUPPLIERS:]
    base = supplier_prices.min()

    table = [_row("", [*(f"market {j + 1}" for j in range(_MARKETS)), "supply", "price", "quota"])]
    for i, sent in enumerate(shipments):
        routes = [amount if amount >= _LEAST_SHOWN else "-" for amount in sent]
        table.append(_row(f"supplier {i + 1}", [*routes, sent.sum(), supplier_prices[i] - base, result.z[i]]))
    table += [_row("demand", shipments.sum(axis=0)), _row("price", market_prices - base)]
    lines = [
        f"Spatial price equilibrium of {_SUPPLIERS} suppliers and {_MARKETS} markets\n",
        f"status:   {result.status}",
        f"method:   {result.method}, {result.nit} iterations in {1e3 * result.time:.1f} ms",
        f"residual: {result.residual:.1e}",
        "\nShipments and prices\n",
        *table,
        "\nPrices are relative to the cheapest supplier's.",
        "No supplier may send market 1 more than a tenth of its supply;",
        "'quota' is what it would pay to send a unit more.",
    ]
    return "\n".join(lines) + "\n"
