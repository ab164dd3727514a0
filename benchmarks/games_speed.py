"""Random bimatrix games, from arrays to the answer, against QuantEcon: python -m benchmarks.games_speed"""

import argparse

import numpy as np
from quantecon.game_theory import NormalFormGame, Player, lemke_howson

import fastvi as fv
from benchmarks.timing import duration, processor, race, row, table

CAPPING = 10  # pivots for each label, which makes QuantEcon far quicker than its default does
TOL = 1e-6


def ours(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, ...]:
    game = fv.models.bimatrix_game(A, B)
    answer = game.interpret(fv.solve(game))
    assert answer.success
    return answer.row_strategy, answer.column_strategy


def theirs(A: np.ndarray, B: np.ndarray, capping: int | None = None) -> tuple[np.ndarray, ...]:
    return tuple(lemke_howson(NormalFormGame([Player(A), Player(B.T)]), capping=capping))


def gain(A: np.ndarray, B: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """The most that either player gains by a best response."""
    return float(max((A @ y).max() - x @ A @ y, (x @ B).max() - x @ B @ y))


def compare(size: int, count: int, seed: int, rounds: int) -> None:
    times, solved = [], np.zeros(3, int)
    for A, B in np.random.default_rng(seed).random((count, 2, size, size)):
        runners = (
            lambda A=A, B=B: ours(A, B),
            lambda A=A, B=B: theirs(A, B),
            lambda A=A, B=B: theirs(A, B, CAPPING),
        )
        solved += [gain(A, B, *runner()) <= TOL for runner in runners]
        times.append(race(*runners, rounds=rounds, warmed=True))
    medians, longest = np.median(times, axis=0), np.max(times, axis=0)
    for k, name in enumerate(("fastvi", "QuantEcon", f"QuantEcon, capping={CAPPING}")):
        figures = duration(medians[k]), duration(longest[k]), f"{medians[k] / medians[0]:.2g}"
        row(f"{size} x {size}", name, f"{solved[k]} of {count}", *figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10, 100])
    parser.add_argument("--games", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    table(f"Uniform payoffs on {processor()}", "Size", "Solver", "Solved", "Median", "Longest", "Ratio")
    for size in options.sizes:
        compare(size, options.games, options.seed, options.rounds)


if __name__ == "__main__":
    main()
