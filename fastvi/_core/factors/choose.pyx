"""Choosing how to factorise the Newton system.

Each back-end in `BACK_ENDS` is asked for an `Offer`: the time that one factorisation would take, and the
means to build it. The quickest offer wins. A back-end learns the best time so far, so that it can decline
before an analysis that would cost more than it could gain.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX

import numpy as np

from fastvi._core.base cimport RAISED
from fastvi._core.factors.dense.dense cimport most_rows
from fastvi._core.factors.schur.rows cimport RowPlan
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.factors.sparse.sparse cimport SparseKkt, bytes_needed
from fastvi._core.linalg.compressed cimport count_entries
from fastvi._core.linalg.kkt cimport BlockShift
from fastvi._core.matrices.matrix cimport Dense, Diagonal
from fastvi._core.matrices.stored cimport Stored, entries_of

from fastvi._core import memory
from fastvi._core.factors.dense.bordered import FEWEST_FOR_BORDERS, BorderedKkt
from fastvi._core.factors.dense.dense import DenseKkt
from fastvi._core.factors.schur.schur import SchurKkt

# Times are in nanoseconds, as in the sparse factor's own prediction.
cdef double DENSE_OPERATION = 0.03, DENSE_ENTRY = 1.5  # to factorise, and to gather the matrix
cdef double SCHUR_ENTRY = 1  # to add to the complement, and to solve with it
cdef double ANALYSIS_ENTRY = 15  # the sparse analysis of one entry, spread over a few factorisations
cdef double ANALYSIS_BYTES = 40  # that it takes for each entry

FEWEST_FOR_SCHUR = 13  # unknowns; below this, nothing costs less to set up than a dense factor
FEWEST_FOR_SPARSE = 60  # unknowns; below this, the analysis costs more than it saves
cdef double SPARSE_SHARE = 0.25  # of the matrix; with more nonzeros, a sparse factor is all but full
ORDER_SLACK = 4  # another order may take this many times less work than minimum degree
PIVOTED_SLOWNESS = 3  # the time of a sparse LU factor with pivoting, over that of LDL'
cdef double PIVOTED_ROOM = 64  # bytes for each entry of the full matrix, which its buffers never exceed
cdef double DENSE_ROOM = 1.8  # a dense factor's memory with its border, over that of the matrix

cdef object empty = np.empty


@cython.no_gc
cdef class Offer:
    """What a back-end would cost. A `final` offer is so surely the best that no other is sought."""

    cdef double time
    cdef bint final

    cdef Kkt build(self, Factory factory):
        raise NotImplementedError


# For a diagonal J: eliminate x, and factorise the dense Schur complement of the rows.

cdef class SchurOffer(Offer):
    cdef object rows

    cdef Kkt build(self, Factory factory):
        diagonal = (<Diagonal>factory.transposed).values.base
        return SchurKkt(factory.transposed, factory.A, factory.C, factory.control, diagonal, self.rows)


cdef Offer schur_offer(Factory factory, double rival):
    """These are the normal equations, which a careful factor avoids."""
    cdef Index i, n = factory.n, m = factory.m
    if factory.careful or factory.blocks is not None:
        return None
    if n + m < FEWEST_FOR_SCHUR or not isinstance(factory.transposed, Diagonal):
        return None
    for i in range(n):
        if not (<Diagonal>factory.transposed).values[i] >= 0:
            return None
    cdef Stored A = entries_of(factory.A), C = entries_of(factory.C)
    if <double>n * m > INT32_MAX and A.count_nonzeros(INT32_MAX) + C.count_nonzeros(INT32_MAX) > INT32_MAX:
        return None
    cdef RowPlan rows = RowPlan(n, A.row_arrays(), C.row_arrays(), A.changing or C.changing)
    if rows.work > min(dense_work(n, m), factory.most_work) or not rows.beats_sparse():
        return None
    if not fits(8.0 * rows.coupled * (rows.apart + rows.coupled)):
        return None
    cdef SchurOffer offer = SchurOffer.__new__(SchurOffer)
    offer.rows, offer.time, offer.final = rows, DENSE_OPERATION * rows.work, n + m < FEWEST_FOR_SPARSE
    offer.time += SCHUR_ENTRY * (rows.pairs + rows.entries + n + <double>rows.coupled * rows.coupled)
    return offer


# For any J: one dense matrix, with pivoting.

cdef class DenseOffer(Offer):
    cdef Kkt build(self, Factory factory):
        cdef Stored J = entries_of(factory.transposed)
        cdef bint varies = J.changing or factory.blocks is not None  # so that no old factor can be updated
        cdef bint plain = factory.careful or varies or factory.n + factory.m < <Index>FEWEST_FOR_BORDERS
        if not J.is_dense():
            array = stacked_array(factory.transposed, None)
        else:
            array = None if J.by_rows and isinstance(factory.transposed, Dense) else J.array
        return (DenseKkt if plain else BorderedKkt)(
            factory.transposed, factory.A, factory.C, factory.control, array,
            stacked_array(factory.A, factory.C) if factory.m else None, J.changing, factory.careful,
            J if J.changing and not J.is_dense() else None, factory.blocks,
        )


cdef object stacked_array(Matrix above, Matrix below):
    """Return the entries of one or two matrices as a row-major array, which is their own if possible."""
    cdef Index lower = 0 if below is None else below.rows
    cdef Stored only
    if (above.rows == 0) != (lower == 0):
        only = entries_of(above if above.rows else below)
        if only.is_dense() and only.by_rows:
            return only.array
    array = empty((above.rows + lower, above.cols))
    cdef double[:, ::1] out = array
    if above.rows:
        entries_of(above).write_dense(&out[0, 0])
    if lower:
        entries_of(below).write_dense(&out[above.rows, 0])
    return array


cdef double dense_work(double n, double m) noexcept nogil:
    cdef double size = n + min(m, n) / 2  # about half of the rows that can bind do
    return 2 * size * size * size / 3 + n * n * m


cdef double dense_time(double n, double m) noexcept nogil:
    return DENSE_OPERATION * dense_work(n, m) + DENSE_ENTRY * (n * n + 2 * n * m)


cdef double dense_bytes(double n, double m) noexcept nogil:
    """Count the factor with its border, and dense copies of J and K."""
    cdef double size = n + most_rows(<Index>n, <Index>m)
    return 8 * (DENSE_ROOM * size * size + n * n + 2 * m * n)


cdef Offer dense_offer(Factory factory, double rival):
    cdef double n = factory.n, m = factory.m
    if dense_work(n, m) > factory.most_work or not fits(dense_bytes(n, m)):
        return None
    cdef Offer offer = DenseOffer.__new__(DenseOffer)
    offer.time, offer.final = dense_time(n, m), n + m < FEWEST_FOR_SPARSE
    return offer


# For a sparse J and sparse rows: a multifrontal factor without pivoting, checked unless that is safe.

cdef class SparseOffer(Offer):
    cdef Kkt build(self, Factory factory):
        cdef Kkt quick = SparseKkt(
            factory.transposed, factory.A, factory.C, factory.control, factory.pattern, factory.tree
        )
        if (<Pattern>factory.pattern).is_safe_without_pivots():
            return quick
        from fastvi._core.factors.pivoting.checked import CheckedKkt

        return CheckedKkt(quick, pivoted_factor(factory))


cdef class HaltedOffer(Offer):
    """The time ran out during the analysis. The interface by itself never has a factor."""

    cdef Kkt build(self, Factory factory):
        return Kkt(factory.transposed, factory.A, factory.C, factory.control)


cdef double most_entries_to_analyse(double size, double rival) noexcept nogil:
    """With more, the analysis of a system of this size would lose to a factor that takes the time `rival`."""
    return min(rival / ANALYSIS_ENTRY, SPARSE_SHARE * size * size) if rival < INFINITY else INT32_MAX


cdef bint is_worth_analysing(Factory factory, double rival) except -1:
    cdef Stored J = entries_of(factory.transposed)
    cdef double size = factory.n + factory.m, most = most_entries_to_analyse(size, rival)
    if (J.changing and J.is_dense()) or size > INT32_MAX:
        return False
    cdef double entries = J.count_nonzeros(most), rows = 0
    if factory.blocks is not None:
        entries += count_entries((<BlockShift>factory.blocks).rows)
    for matrix in (factory.A, factory.C):
        rows += entries_of(matrix).count_nonzeros(most)
    if entries + 2 * rows > most:
        return False
    memory.require_memory(ANALYSIS_BYTES * (entries + rows))
    return True


cdef object pattern_of(Factory factory):
    cdef Stored J = entries_of(factory.transposed)
    if factory.pattern is None:
        rows = entries_of(factory.A).row_arrays(), entries_of(factory.C).row_arrays()
        factory.pattern = Pattern(J.row_arrays(), *rows, J.changing, factory.blocks)
    return factory.pattern


cdef double most_work_to_order(Factory factory, double sides) except -1:
    """Return the work, on one side of the diagonal, at which an analysis can give up."""
    cdef double most_work = ORDER_SLACK * factory.most_work / sides, size = factory.n + factory.m
    if not fits(8.0 * size * size):  # a factor of e entries takes at most e**1.5 operations
        most_work = min(most_work, (memory.available_memory() / 8 / sides) ** 1.5)
    return most_work


cdef bint is_affordable(Factory factory, double rival, tree, double sides, double size) except -1:
    """Without a rival a factor is the last hope, so this says why if it cannot be built."""
    cdef double work = sides * tree.work
    if not tree.complete:
        size = 8 * sides * tree.work ** (2 / 3.0)  # the least, since e entries take at most e**1.5
    if rival == INFINITY:
        require_work(work, factory.most_work)
        memory.require_memory(size)
        return True
    return work <= factory.most_work and fits(size)


cdef Offer sparse_offer(Factory factory, double rival):
    if factory.careful or not is_worth_analysing(factory, rival):
        return None
    cdef double sides = 1 if pattern_of(factory).symmetric else 2
    tree = factory.tree
    if tree is None:
        tree = factory.pattern.analyse(most_work_to_order(factory, sides), factory.control, factory.once)
    if tree.halted:
        return HaltedOffer.__new__(HaltedOffer)
    factory.tree = tree
    if not is_affordable(factory, rival, tree, sides, bytes_needed(factory.pattern, tree)):
        return None
    cdef Offer offer = SparseOffer.__new__(SparseOffer)
    offer.time = sides * tree.time
    return offer


# For the same: a multifrontal factor with pivoting.

cdef class PivotedOffer(Offer):
    cdef Kkt kkt

    cdef Kkt build(self, Factory factory):
        return self.kkt


cdef object pivoted_factor(Factory factory):
    from fastvi._core.factors.pivoting.pivoted import PivotedKkt

    cdef double size = max(factory.n + factory.m, FEWEST_FOR_SPARSE)
    return PivotedKkt(
        factory.transposed, factory.A, factory.C, factory.control, pattern_of(factory),
        most_work_to_order(factory, 2), memory.most_memory(PIVOTED_ROOM * size * size),
    )


cdef Offer pivoted_offer(Factory factory, double rival):
    """It is never the quickest, but takes the place of the last where pivots are wanted."""
    if not factory.careful or not is_worth_analysing(factory, rival):
        return None
    kkt = pivoted_factor(factory)
    size = kkt.predict()
    if kkt.tree.halted or factory.control.halt:
        return HaltedOffer.__new__(HaltedOffer)
    if not is_affordable(factory, rival, kkt.tree, 2, size):
        return None
    cdef PivotedOffer offer = PivotedOffer.__new__(PivotedOffer)
    offer.kkt, offer.time = kkt, PIVOTED_SLOWNESS * kkt.tree.time
    return offer


ctypedef Offer (*MakeOffer)(Factory factory, double rival)


cdef class BackEnd:
    cdef str name
    cdef MakeOffer offer


cdef BackEnd back_end(str name, MakeOffer offer):
    cdef BackEnd made = BackEnd()
    made.name, made.offer = name, offer
    return made


cdef tuple BACK_ENDS = (
    back_end("schur", schur_offer),
    back_end("dense", dense_offer),
    back_end("sparse", sparse_offer),
    back_end("pivoted", pivoted_offer),
)


cdef bint fits(double size) except -1:
    return memory.fits_in_memory(size)


cdef int require_work(double work, double most_work) except -1:
    if work > most_work:
        raise memory.TooLargeError(
            f"factorising the Newton system would take at least {work:.3g} operations, "
            f"and the limit is {most_work:.3g}"
        )
    return 0


@cython.final
@cython.no_gc
cdef class Factory:
    """Makes factors of the Newton system of J', A and C, which must all have been stored.

    No factor may take more than `most_work` operations. `blocks` is a `BlockShift` that each must add to J.
    With `once`, only one factorisation is expected, so less time goes into the analysis.
    """

    def __init__(
        self, Matrix transposed, Matrix A, Matrix C, Control control, double most_work=INFINITY, blocks=None,
        bint once=False,
    ):
        self.transposed, self.A, self.C, self.control, self.most_work = transposed, A, C, control, most_work
        self.n, self.m, self.blocks, self.once = transposed.rows, A.rows + C.rows, blocks, once

    cpdef Kkt make(self, bint careful=False, str only=None):
        """Return the fastest factor or, if `careful`, the fastest one that pivots.

        Raises TooLargeError, before allocating and with the size, if none would fit in memory and within the
        limit on work. If the time runs out meanwhile, the result never has a factor. `only` names the one
        back-end to ask, for tests and benchmarks.
        """
        cdef Offer offer, best = None
        cdef BackEnd candidate
        self.careful = careful
        for candidate in BACK_ENDS:
            if only is not None and candidate.name != only:
                continue
            offer = candidate.offer(self, INFINITY if best is None else best.time)
            if self.control.halt == RAISED:  # by Ctrl-C
                self.control.reraise()
            if offer is not None and (best is None or offer.time <= best.time):
                best = offer
                if best.final:
                    break
        if best is None:  # the dense factor takes any matrix, so its size is the reason
            require_work(dense_work(self.n, self.m), self.most_work)
            memory.require_memory(dense_bytes(self.n, self.m))
            best = DenseOffer.__new__(DenseOffer)
        return best.build(self)
