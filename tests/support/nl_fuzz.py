"""Damage .nl files at random. Each must be refused with its name, or else be read as the oracle reads it.

`python -m tests.support.nl_fuzz [COUNT] [--first SEED]` is part of `make fuzz`.
"""

import argparse
import faulthandler
import functools
import pickle
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import fastvi as fv
from tests.support import nl_oracle
from tests.support.nl_samples import FORMULAS, HS71, MARKET, PROGRAMME, system_of
from tests.support.nl_writer import content

_HANG = 60  # seconds
_NUMBERS = b"0 1 2 3 4 5 -1 0.5 64 65536 2147483647 2147483648 99999999999999999999 1e308 1e-320 inf -inf nan"
_LINES = (
    b"S0 1 sosno\n0 1|S4 1 a\n0 .5|F0 0 1 f|L0|o54\n3|o64\n2|o35|o11\n1|h1:a|f0 1|d1\n0 1|s7|l-9|v0|4 1|3"
)
_WORDS = [b"\xff\xff\xff\x7f", b"\xff" * 8, b"\0" * 4, b"\1\0\0\0", b"\0\0\0\1", b"\0\0\xf0\x7f", b"\r", b"#"]


@functools.cache
def _originals():
    models = [HS71, MARKET, PROGRAMME, *(system_of(FORMULAS[k::9]) for k in range(9))]
    return [
        content(model, binary) for model in [*models, *models[:3] * 3] for binary in (None, None, "<", ">")
    ]


def damaged(seed):
    rng = random.Random(seed)
    data = rng.choice(_originals())
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        lines, at = data.split(b"\n"), rng.randrange(len(data) + 1)
        i, k, way = rng.randrange(len(lines)), rng.randrange(len(lines)), rng.randrange(14)
        if way == 0:
            data = data[:at]
        elif way == 1:
            data = data[:at] + rng.randbytes(1) + data[at + rng.randrange(2) :]
        elif way == 2:
            word = rng.choice(_WORDS)
            data = data[:at] + word + data[at + len(word) :]
        elif way == 3:
            other = rng.choice(_originals())
            data = data[:at] + other[rng.randrange(len(other)) :]
        else:
            if way == 4:
                del lines[i]
            elif way == 5:
                lines[i], lines[k] = lines[k], lines[i]
            elif way == 6:
                lines.insert(i, rng.choice([lines[k], *_LINES.split(b"|")]))
            elif way == 7:
                lines[i] = rng.choice(_LINES.split(b"|"))
            elif way == 8 and lines[i].startswith(b"o"):
                lines[i] = b"o%d" % rng.randrange(85)
            elif found := list(re.finditer(rb"[-\d.]+", lines[i])):
                start, end = rng.choice(found).span()
                lines[i] = lines[i][:start] + rng.choice(_NUMBERS.split()) + lines[i][end:]
            data = b"\n".join(lines)
    return data


def trial(seed, folder):
    """Return what became of the file, and raise if that is a fault."""
    path = Path(folder, "damaged.nl")
    path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
    path.write_bytes(damaged(seed))
    try:
        problem = fv.read_nl(path)
    except ValueError as error:
        if not re.match(re.escape(str(path)) + r"(, line \d+|, byte \d+)?: \S", str(error)):
            raise
        return "refused"
    problem = pickle.loads(pickle.dumps(problem))
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        result = fv.solve(problem, max_iter=10)
    answer = problem.interpret(result)
    assert answer.values.size == len(answer.variable_names)
    try:
        model = nl_oracle.read(path)
        expected = nl_oracle.bodies(model, answer.values)
    except Exception:  # it reads only tidy text
        return "read"
    # Far from 1, sums cancel and products overflow, in ways that depend on their order.
    numbers = [token[1] for row in (*model.rows, *model.defined.values()) for token in row.tokens]
    numbers += [weight for row in (*model.rows, *model.defined.values()) for weight in row.linear.values()]
    sizes = np.abs([*numbers, *answer.values, *expected])
    if not ((sizes == 0) | ((sizes > 1e-6) & (sizes < 1e3))).all():
        return "read"
    known = np.isfinite(answer.bodies)  # the oracle lets a NaN into a comparison or a maximum, and loses it
    np.testing.assert_allclose(answer.bodies[known], expected[known], rtol=1e-7, atol=1e-7)
    if result.success and known.all():
        assert nl_oracle.residual(model, answer.values) < 1e-5
    return "compared"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.support.nl_fuzz", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100_000, help="the number of files")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, outcomes, swallowed = parser.parse_args(), Counter(), []
    sys.unraisablehook = swallowed.append  # a failed bounds check cannot leave a noexcept function
    warnings.simplefilter("error")
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as folder:
        print(f"After a crash, the file that caused it is in {folder}.", flush=True)
        for seed in range(options.first, options.first + options.count):
            faulthandler.dump_traceback_later(_HANG, exit=True)
            try:
                outcome = trial(seed, folder)
                assert not swallowed, swallowed.pop().exc_value
            except Exception as error:
                print(f"seed {seed}: {error!r}", file=sys.stderr)
                outcome = "faults"
            outcomes[outcome] += 1
    print(", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common()))
    sys.exit(bool(outcomes["faults"]))


if __name__ == "__main__":
    main()
