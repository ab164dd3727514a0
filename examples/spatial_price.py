"""A spatial price equilibrium: who ships how much to whom, and at what prices.

Goods move along a route only where the buyer's price covers the supplier's price and the cost of carriage.
No supplier may send the first market more than a tenth of its supply.
"""

import sys
from collections.abc import Iterable

import fastvi as fv

SUPPLIERS, MARKETS = 4, 6


def show(label: str, cells: Iterable[float | str]) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
    print(f"{label:<12}" + "".join(f"{text:>10}" for text in texts))


def main() -> None:
    problem = fv.models.random_spatial_price(SUPPLIERS, MARKETS, seed=1)
    result = fv.solve(problem)

    print(f"Spatial price equilibrium of {SUPPLIERS} suppliers and {MARKETS} markets\n")
    print(f"status:   {result.status}")
    print(f"method:   {result.method}, {result.nit} iterations in {1e3 * result.time:.1f} ms")
    print(f"residual: {result.residual:.1e}")
    if not result.success:
        sys.exit(result.message)

    shipments = result.x.reshape(SUPPLIERS, MARKETS)
    # The multipliers of the supply and demand rows are the prices. Only their differences are determined,
    # so count them from the cheapest supplier's.
    supplier_prices, market_prices = -result.y[:SUPPLIERS], result.y[SUPPLIERS:]
    base = supplier_prices.min()

    print("\nShipments and prices\n")
    show("", [*(f"market {j + 1}" for j in range(MARKETS)), "supply", "price", "quota"])
    for i, sent in enumerate(shipments):
        routes = [amount if amount >= 0.005 else "-" for amount in sent]
        show(f"supplier {i + 1}", [*routes, sent.sum(), supplier_prices[i] - base, result.z[i]])
    show("demand", shipments.sum(axis=0))
    show("price", market_prices - base)
    print("\nPrices are relative to the cheapest supplier's.")
    print("'quota' is what a supplier would pay to send market 1 a unit more than its limit.")


if __name__ == "__main__":
    main()
