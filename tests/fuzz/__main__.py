"""Run trials in worker processes, so that a crash or a hang is reported with its seed."""

import argparse
import faulthandler
import importlib
import os
import subprocess
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

_CHUNK = 2500  # seeds for one worker
_HANG = 120  # seconds


def work(seeds, rules):
    """Print a line for each seed."""
    trial = importlib.import_module("tests.rules.trials" if rules else "tests.fuzz.trials").trial
    swallowed = []  # a failed bounds check cannot leave a noexcept function
    sys.unraisablehook = lambda event: swallowed.append(event.exc_value)
    for seed in seeds:
        faulthandler.dump_traceback_later(_HANG, exit=True)
        started = time.perf_counter()
        try:
            outcome = trial(seed)
            if swallowed:
                raise swallowed[0]
        except Exception:
            print(f"seed {seed}: {traceback.format_exc(-2)}", file=sys.stderr)
            outcome = "?", "?", "FAULT"
        swallowed.clear()
        print(seed, *outcome, time.perf_counter() - started, flush=True)


def supervise(seeds, rules=False):
    """The lines of these seeds, with a new worker after each that dies."""
    lines = []
    while rest := seeds[len(lines) :]:
        command = [sys.executable, "-m", "tests.fuzz", "--worker", str(len(rest)), "--first", str(rest[0])]
        done = subprocess.run(command + ["--rules"] * rules, stdout=subprocess.PIPE, text=True)
        lines += [line.split() for line in done.stdout.splitlines()]
        if done.returncode:
            seed = seeds[min(len(lines), len(seeds) - 1)]
            print(f"seed {seed}: the worker crashed or hung, with code {done.returncode}", file=sys.stderr)
            lines.append([seed, "?", "?", "FAULT", 0])
    return lines


def tabulate(title, pairs):
    counts = Counter(pairs)
    statuses = [status for status, _ in Counter(status for _, status in pairs).most_common()]
    print(f"\n| {title} | {' | '.join(statuses)} |\n{'|---' * (len(statuses) + 1)}|")
    for key in sorted({key for key, _ in counts}):
        print(f"| {key} | {' | '.join(str(counts[key, status]) for status in statuses)} |")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100_000, help="the number of problems")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--worker", action="store_true", help="run in this process, with a line a seed")
    parser.add_argument("--rules", action="store_true", help="try the five rules of the default test")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    if options.worker:
        work(seeds, options.rules)
        return
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # the workers fill every core
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        shares = [seeds[k : k + _CHUNK] for k in range(0, len(seeds), _CHUNK)]
        chunks = pool.map(supervise, shares, [options.rules] * len(shares))
        lines = [line for chunk in chunks for line in chunk]
    tabulate("family", [(line[1], line[3]) for line in lines])
    tabulate("method", [(line[2], line[3]) for line in lines])
    slowest, faults = max(lines, key=lambda line: float(line[4])), [x[0] for x in lines if x[3] == "FAULT"]
    print(f"\n{len(lines)} problems, {len(faults)} faults.")
    print(f"Seed {slowest[0]} took longest: {float(slowest[4]):.1f} s.")
    if faults:
        sys.exit(f"Faults at seeds {', '.join(map(str, faults))}")


if __name__ == "__main__":
    main()
