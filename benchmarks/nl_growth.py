"""How the time grows with copies of a small .nl file: python -m benchmarks.nl_growth

The copies' free equations are shuffled and half of them negated. A time is that of reading and solving, and
the exponent is that of the power law through the two times. An independent evaluator checks each copy.
"""

import math
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

import fastvi as fv
from benchmarks.datasets import DATA
from benchmarks.timing import duration, processor, race, row, table
from tests.support import nl_oracle
from tests.support.nl_writer import shuffled, stacked, write

SIZES = 2_500, 20_000  # variables
_SMALL = 5_000  # bytes of a file


def solve(path: Path) -> np.ndarray:
    problem = fv.read_nl(path)
    answer = problem.interpret(fv.solve(problem))
    assert answer.success
    return answer.values


def main() -> None:
    if not (paths := [path for path in sorted((DATA / "nl").glob("*.nl")) if path.stat().st_size < _SMALL]):
        sys.exit("this needs the data in FASTVI_DATA")
    table(f"On {processor()}", "file", *(f"{size:,}" for size in SIZES), "exponent (at most 1.3)", "residual")
    exponents, longest, rng = [], 0.0, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            model = nl_oracle.read(path)
            counts = [math.ceil(size / len(model.names)) for size in SIZES]
            files = [
                write(shuffled(stacked(model, k), rng), Path(folder, str(k)), names=False) for k in counts
            ]
            times = race(*(lambda file=file: solve(file) for file in files), rounds=3)
            copies = np.unique(solve(files[1]).reshape(counts[1], -1), axis=0)
            residual = max(nl_oracle.residual(model, values) for values in copies)
            assert residual <= 1e-6
            exponents.append(math.log(times[1] / times[0], counts[1] / counts[0]))
            longest = max(longest, times[1])
            row(path.stem, *map(duration, times), f"{exponents[-1]:.2f}", f"{residual:.0e}")
    row(f"median of {len(paths)}", "", "", f"{statistics.median(exponents):.2f}", "")
    row("largest", "", duration(longest), f"{max(exponents):.2f}", "")


if __name__ == "__main__":
    main()
