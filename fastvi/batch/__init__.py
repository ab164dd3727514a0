"""Many scenarios of one problem, which differ in q and the right-hand sides."""

import operator
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._core.engine.scenarios import Scenarios
from fastvi._diagnosis.texts import caveats, message
from fastvi._engine.lasting import LastingEngine
from fastvi._engine.options import Options, require_options
from fastvi._table import Table
from fastvi._util.labels import NO_LABELS, Axis, Labels
from fastvi._util.validate import Vector, as_count
from fastvi.batch._inputs import NAMES, aligned, as_rows, count_of, plain_data, starts_of
from fastvi.batch._threads import MOST_THREADS, ThreadedBatch
from fastvi.certificates import Certificate
from fastvi.problem import Problem
from fastvi.result import ConvergenceWarning, Result, Status, _portable

__all__ = ["BatchResult", "solve_batch"]


@dataclass(kw_only=True, repr=False, eq=False)
class BatchResult:
    """The outcomes of a batch. Indexing it, or looping over it, gives each scenario's `Result`.

    Attributes
    ----------
    x, y, z, fun : ndarray
        A row for each scenario.
    v : list of ndarray
        For each of the problem's `constraints`, an array with a row for each scenario.
    success, status, method, residual, nit, nfev : ndarray
        An entry for each scenario, as in a `Result`.
    time : float
        Seconds for the whole batch, set-up included.

    Examples
    --------
    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[2]], [0]), fv.Orthant(1))
    >>> batch = fv.solve_batch(problem, q=[[-2], [-6]])
    >>> len(batch), batch.success.tolist()
    (2, [True, True])
    >>> batch[1].x.round(3).tolist()
    [3.0]
    """

    x: Vector
    y: Vector
    z: Vector
    success: NDArray[np.bool_]
    status: NDArray[np.object_]
    method: NDArray[np.object_]
    residual: Vector
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
    time: float
    fun: Vector = None  # type: ignore[assignment]
    v: list[Vector] = field(default_factory=list)
    _messages: dict[int, tuple[str, Exception | None]] = field(default_factory=dict)
    _certificates: dict[int, Certificate] = field(default_factory=dict)
    _histories: dict[int, dict[str, Vector]] = field(default_factory=dict)
    _block_sizes: tuple[int, ...] = ()
    _table: Table | None = None

    def _labels(self) -> Labels:
        """Return the labels of the problem that was solved."""
        return NO_LABELS if self._table is None else self._table.labels

    def __getstate__(self) -> dict[str, Any]:
        messages = {k: (text, error and _portable(error)) for k, (text, error) in self._messages.items()}
        return self.__dict__ | {"_messages": messages, "_table": self._table and self._table.portable(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"v": [], "_messages": {}} | state)  # older pickles lack these two

    def __len__(self) -> int:
        return self.residual.size

    def __getitem__(self, index: int) -> Result:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no scenario {index} among {len(self)}")
        k = index % len(self)
        text, exception = self._messages.get(k) or (message(self.status[k]), None)
        return Result(
            x=self.x[k],
            y=self.y[k],
            z=self.z[k],
            v=[v[k] for v in self.v],
            fun=self.fun if self.fun is None else self.fun[k],
            status=self.status[k],
            message=text,
            residual=float(self.residual[k]),
            nit=int(self.nit[k]),
            nfev=int(self.nfev[k]),
            method=self.method[k],
            time=self.time / len(self),
            history=self._histories.get(k, {}),
            certificate=self._certificates.get(k),
            exception=exception,
            _block_sizes=self._block_sizes,
            _table=self._table and self._table.scenario(k),
        )

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<BatchResult of {len(self)} scenarios in {self.time:.3g} s: {_tally(self.status)}>"


def solve_batch(
    problem: Problem,
    *,
    q: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    b_ub: ArrayLike | None = None,
    **options: Any,
) -> BatchResult:
    """Solve the problem once for each row of `q`, `b_eq` and `b_ub`. Scenarios do not affect each other.

    Parameters
    ----------
    problem : Problem
        What the scenarios share.
    q, b_eq, b_ub : 2-D array, optional
        The constant term of an `Affine` f, and the right-hand sides: a row for each scenario, or one row for
        all. Give at least one. What is not given stays as in the problem. `b_ub` may be one number, and may
        hold +inf. DataFrames are aligned, their columns with the problem and their rows with each other.
    **options
        Those of `solve`. `threads` shares out the scenarios, and the limits hold for each of them. `x0` may
        also have a row for each scenario, or be an earlier `BatchResult`.

    Returns
    -------
    BatchResult
        Scenarios that fail give one ConvergenceWarning together.

    See Also
    --------
    - `solve_many` takes problems that differ in more than these data.

    Examples
    --------
    With M the identity, each scenario's solution is max(-q, 0).

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[1, 0], [0, 1]], [0, 0]), fv.Orthant(2))
    >>> fv.solve_batch(problem, q=[[-1, -2], [-3, 1]]).x.round(3).tolist()
    [[1.0, 2.0], [3.0, 0.0]]
    """
    started = time.perf_counter()
    require_options(options, "solve_batch")
    x0, threads = options.pop("x0", None), as_count(options.pop("threads", 1), "threads")
    checked = Options(**options)
    engine = LastingEngine(problem, checked, x0)
    structure = engine.structure
    if q is not None and not engine.has_q():
        raise ValueError("q can vary only if f is a fastvi.Affine, or in a local contact problem")
    if q is None and b_eq is None and b_ub is None:
        raise ValueError("give at least one of q, b_eq and b_ub, with a row for each scenario")
    labels, axes = Axis(), [Axis(known, shifts=True) for known in structure.labels]
    given = {
        name: as_rows(aligned(value, name, width, axis, labels), name, width)
        for name, value, width, axis in zip(NAMES, (q, b_eq, b_ub), structure.sizes, axes, strict=True)
        if value is not None
    }
    starts = starts_of(
        aligned(x0, "x0", problem.size, axes[0], labels), structure, isinstance(x0, BatchResult)
    )
    count = count_of(given if x0 is None else {**given, "x0": starts})

    scenarios = Scenarios(count, *structure.plain_sizes, *plain_data(given, structure), starts)
    threads = 1 if checked.watched else min(threads, count, MOST_THREADS)
    batch = ThreadedBatch([engine, *(LastingEngine(problem, checked) for _ in range(threads - 1))], scenarios)
    batch.run()
    result = _gathered(scenarios, batch, engine, time.perf_counter() - started)
    failed = [k for k in np.flatnonzero(~result.success) if result.status[k] is not Status.stopped]
    if failed:
        warnings.warn(
            f"{len(failed)} of {count} scenarios were not solved ({_tally(result.status[failed])}). "
            f"The first is number {failed[0]}: {result[int(failed[0])].message}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result


def _tally(statuses: Any) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common()) or "none"


def _gathered(out: Scenarios, batch: ThreadedBatch, engine: LastingEngine, seconds: float) -> BatchResult:
    """Merge the arrays that compiled code has stored with the results of the remaining scenarios."""
    structure, reported, method = engine.structure, batch.reported, batch.methods
    status, success = np.empty(method.size, object), np.ones(method.size, bool)
    status.fill(Status.solved)
    with np.errstate(all="ignore"):  # the rows of the remaining scenarios are not yet written
        x, y, z, v = structure.split(out.x, out.y, out.z)
    fun, table = out.fun, engine.table()
    if structure.multipliers is not None:  # then every scenario has been reported
        fun = np.empty(x.shape)
        table = table.holding(np.reshape([reported[k]._residuals() for k in range(len(x))], x.shape))
    for k, one in reported.items():
        x[k], out.residual[k] = one.x, one.residual
        for rows, row in zip((y, z, *v), (one.y, one.z, *one.v), strict=True):
            rows[k] = row
        status[k], method[k], success[k] = one.status, one.method, one.success
        fun[k], out.nit[k], out.nfev[k] = one.fun, one.nit, one.nfev
    ill_conditioned_note = message(Status.solved, *caveats(Status.solved, True)), None
    notes = dict.fromkeys(np.flatnonzero(out.ill_conditioned).tolist(), ill_conditioned_note)
    return BatchResult(
        x=x,
        y=y,
        z=z,
        v=v,
        fun=fun,
        success=success,
        status=status,
        method=method,
        residual=out.residual,
        nit=out.nit,
        nfev=out.nfev,
        time=seconds,
        _certificates={k: one.certificate for k, one in reported.items() if one.certificate},
        _histories={k: one.history for k, one in reported.items() if one.history},
        _messages=notes | {k: (one.message, one.exception) for k, one in reported.items()},
        _block_sizes=structure.domain._block_sizes(),
        _table=table,
    )
