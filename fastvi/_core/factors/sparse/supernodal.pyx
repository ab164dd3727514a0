"""The dense work on one front of a multifrontal factor, without pivoting.

The factor is (D + L) inv(D) (D + U). Panels hold L and U' with zeros on and above the diagonal, so one
kernel, c -= a inv(D) b', serves both sides of a general matrix and the single side of a symmetric one.
"""

cimport cython
from libc.math cimport fabs

from fastvi._core.base cimport vectorised
from fastvi._core.blas cimport subtract_gemm
from fastvi._core.factors.dense.panels cimport Panel, corner, entry, padded, panel
from fastvi._core.factors.sparse.quads cimport (
    add, flush_subnormals, less, load, magnitude, quad, restore_subnormals, spread, store, tile, times,
)
from fastvi._core.linalg.arena cimport keep_doubles
from fastvi._core.vectors cimport clear

cdef double POLL_INTERVAL = 2e6  # operations
cdef double ADDITION_EFFORT = 10  # operations that take as long as moving an entry
cdef Index CLEARED = 1 << 20  # entries between polls
cdef double BLAS_VOLUME = 3e5  # multiplications, from which BLAS is faster
cdef Index BLAS_DEPTH = 16
cdef Index SLAB = 256  # the most columns and depth of one product
cdef Index NARROW = 32  # columns that are factorised from left to right


cdef vectorised pack(
    Index cols, Index depth, Panel a, Panel b, const double* inverse, double* out, double* summed
) noexcept nogil:
    """out = b inv(D), with padded columns; summed += diag(|a| |out|')."""
    cdef Index j, k
    cdef quad scaled, sums
    for j in range(0, cols, 4):
        sums = load(summed + j)
        for k in range(depth):
            scaled = times(load(entry(b, j, k)), spread(inverse[k]))
            store(out + k * padded(cols) + j, scaled)
            sums = add(sums, magnitude(times(scaled, load(entry(a, j, k)))))
        store(summed + j, sums)


cdef vectorised tiles(
    Index rows, Index cols, Index depth, Panel a, Panel b, const double* inverse, Panel c, bint fresh,
    double* packed, double* summed,
) noexcept nogil:
    cdef Index i, j, k, rest
    cdef quad scaled, sums
    for j in range(0, cols, 4):
        sums = load(summed + j)
        for k in range(depth):
            scaled = times(load(entry(b, j, k)), spread(inverse[k]))
            store(packed + 4 * k, scaled)
            sums = add(sums, magnitude(times(scaled, load(entry(a, j, k)))))
        store(summed + j, sums)
        for i in range(j, rows - 8, 12):
            tile(3, cols - j, depth, a.at + i, a.stride, packed, entry(c, i, j), c.stride, fresh)
        rest = j + (rows - j + 3) // 12 * 12
        if rows - rest > 4:
            tile(2, cols - j, depth, a.at + rest, a.stride, packed, entry(c, rest, j), c.stride, fresh)
        elif rows > rest:
            tile(1, cols - j, depth, a.at + rest, a.stride, packed, entry(c, rest, j), c.stride, fresh)


cdef void subtract(
    Factor factor, Index rows, Index cols, Index depth, Panel a, Panel b, const double* inverse, Panel c,
    bint fresh, double* summed,
) noexcept nogil:
    """c -= a inv(D) b[:cols]' on and below the diagonal. With `fresh`, c counts as zero."""
    cdef Index j, step, width
    while depth > 0:
        step, j = min(depth, SLAB), 0
        while j < cols:
            if fresh or step < BLAS_DEPTH or <double>(rows - j) * (cols - j) * step < BLAS_VOLUME:
                width = min(cols - j, SLAB)
                tiles(
                    rows - j, width, step, corner(a, j, 0), corner(b, j, 0), inverse, corner(c, j, j), fresh,
                    factor.packed, summed + j,
                )
            else:
                # Narrow slabs waste less above the diagonal, and wide ones run faster.
                width = min(cols - j, SLAB, max(32, (rows - j) // 64 * 8))
                pack(width, step, corner(a, j, 0), corner(b, j, 0), inverse, factor.packed, summed + j)
                subtract_gemm(
                    True, rows - j, width, step, a.at + j, a.stride, factor.packed, padded(width),
                    entry(c, j, j), c.stride,
                )
            if factor.halted(2.0 * (rows - j) * width * step):
                return
            j += width
        a, b, inverse = corner(a, 0, step), corner(b, 0, step), inverse + step
        depth, fresh = depth - step, False


cdef vectorised four_columns(
    Index rows, Index cols, Index stride, double* lower, double* upper, const double* units, double* summed,
    double* inverse,
) noexcept nogil:
    """Factorise up to four columns, which start on the diagonal."""
    cdef Index i, j, k, side
    cdef double[2][4][4] shares
    cdef double reciprocal
    cdef double* p
    cdef quad x0, x1, x2, s10, s20, s21, s30, s31, s32
    for k in range(cols):
        reciprocal = inverse[k] = 1 / safe_pivot(lower[k * stride + k], units[k], summed[k])
        for j in range(k + 1, 4):
            shares[0][j][k] = upper[k * stride + j] * reciprocal
            shares[1][j][k] = lower[k * stride + j] * reciprocal
            if j < cols:
                summed[j] += fabs(shares[0][j][k] * lower[k * stride + j])
                p = lower + j * stride
                store(p, less(load(p), load(lower + k * stride), spread(shares[0][j][k])))
                if upper != lower:
                    p = upper + j * stride
                    store(p, less(load(p), load(upper + k * stride), spread(shares[1][j][k])))
    for side in range(1 + (upper != lower)):
        p = upper if side else lower
        if cols == 4:
            s10, s20, s21 = spread(shares[side][1][0]), spread(shares[side][2][0]), spread(shares[side][2][1])
            s30, s31, s32 = spread(shares[side][3][0]), spread(shares[side][3][1]), spread(shares[side][3][2])
            for i in range(4, rows, 4):
                x0 = load(p + i)
                x1 = less(load(p + stride + i), x0, s10)
                x2 = less(less(load(p + 2 * stride + i), x0, s20), x1, s21)
                store(p + stride + i, x1)
                store(p + 2 * stride + i, x2)
                x0 = less(less(load(p + 3 * stride + i), x0, s30), x1, s31)
                store(p + 3 * stride + i, less(x0, x2, s32))
        else:
            for j in range(1, cols):
                for k in range(j):
                    s10 = spread(shares[side][j][k])
                    for i in range(4, rows, 4):
                        x0 = load(p + k * stride + i)
                        store(p + j * stride + i, less(load(p + j * stride + i), x0, s10))
        for k in range(4):
            if k < cols:
                for j in range(k + 1):
                    p[k * stride + j] = 0


cdef inline void update_columns(
    Factor factor, const Front* front, Panel lower, Panel upper, Index start, Index middle, Index end
) noexcept nogil:
    """Apply columns start to middle to columns middle to end."""
    cdef Index rows = front.pivots + front.rows - middle
    for _ in range(factor.sides):
        subtract(
            factor, rows, end - middle, middle - start, corner(lower, middle, start),
            corner(upper, middle, start), factor.inverse + front.first + start, corner(lower, middle, middle),
            False, factor.local + middle,
        )
        lower, upper = upper, lower


cdef void factor_columns(
    Factor factor, const Front* front, Panel lower, Panel upper, Index start, Index end
) noexcept nogil:
    cdef Index j, middle = start + padded((end - start) // 2)
    if end - start > NARROW:
        factor_columns(factor, front, lower, upper, start, middle)
        update_columns(factor, front, lower, upper, start, middle, end)
        if not factor.control.halt:
            factor_columns(factor, front, lower, upper, middle, end)
        return
    for j in range(start, end, 4):
        if j > start:
            update_columns(factor, front, lower, upper, start, j, min(j + 4, end))
        four_columns(
            lower.stride - j, min(end - j, 4), lower.stride, entry(lower, j, j), entry(upper, j, j),
            factor.units + front.first + j, factor.local + j, factor.inverse + front.first + j,
        )


cdef vectorised extend_add(
    Index rows, Index start, const int* places, const double* update, Index pivots, Panel left, Panel right
) noexcept nogil:
    """Add a slab of a lower triangle to a parent's panel and update, by fours where rows stay together."""
    cdef Index i, j, place, whole = rows & ~3
    cdef double* out
    for j in range(start, min(start + SLAB, rows)):
        place = places[j]
        out = entry(left, 0, place) if place < pivots else entry(right, -pivots, place - pivots)
        for i in range(j, min(padded(j), whole)):
            out[places[i]] += update[i]
        for i in range(padded(j), whole, 4):
            place = places[i]
            if places[i + 3] == place + 3:
                store(out + place, add(load(out + place), load(update + i)))
            else:
                out[place] += update[i]
                out[places[i + 1]] += update[i + 1]
                out[places[i + 2]] += update[i + 2]
                out[places[i + 3]] += update[i + 3]
        for i in range(max(j, whole), rows):
            out[places[i]] += update[i]
        update += padded(rows)


@cython.final
cdef class Factor:
    def __init__(self, Control control):
        self.control = control

    cdef void allocate(self, Index size, Index tallest, Index sides, Arena arena) noexcept nogil:
        cdef Index widest = min(padded(tallest), SLAB)
        self.sides, self.effort = sides, 0
        self.inverse, self.units = keep_doubles(arena, size), keep_doubles(arena, size)
        self.summed, self.packed = keep_doubles(arena, size), keep_doubles(arena, widest * widest)
        self.local = <double*>arena.keep_zeros(tallest + 8, sizeof(double))

    cdef bint halted(self, double operations) noexcept nogil:
        self.effort += operations
        if self.effort > POLL_INTERVAL:
            self.effort = 0
            restore_subnormals(self.mode)  # a signal handler may run
            self.control.poll()
            flush_subnormals()
        return self.control.halt != 0

    cdef void erase(self, double* values, Index size) noexcept nogil:
        """The first touch of a huge front takes seconds."""
        while size > CLEARED:
            size -= CLEARED
            clear(values + size, CLEARED)
            if self.halted(ADDITION_EFFORT * CLEARED):
                return
        clear(values, size)

    cdef void eliminate(self, const Front* front, bint fresh) noexcept nogil:
        """Factorise an assembled panel and apply it to the update, which with `fresh` counts as zero."""
        cdef Index i, side, pivots = front.pivots, rows = front.rows
        cdef Panel lower = panel(front.panel, padded(pivots + rows))
        cdef Panel upper = corner(lower, 0, pivots * (self.sides - 1))
        for i in range(pivots):
            self.local[i] = self.summed[front.first + i]
        for i in range(rows):
            self.local[pivots + i] = self.summed[front.below[i]]
        factor_columns(self, front, lower, upper, 0, pivots)
        for side in range(self.sides):
            subtract(
                self, rows, rows, pivots, corner(lower, pivots, 0), corner(upper, pivots, 0),
                self.inverse + front.first, panel(front.update + side * rows * padded(rows), padded(rows)),
                fresh, self.local + pivots,
            )
            lower, upper = upper, lower
        for i in range(rows):
            self.summed[front.below[i]] = self.local[pivots + i]

    cdef void pass_up(self, const Front* front, const Front* parent) noexcept nogil:
        cdef Index side, height = padded(parent.pivots + parent.rows), stride = padded(parent.rows)
        cdef Index start = 0, rows = front.rows
        while start < rows and not self.halted(ADDITION_EFFORT * (rows - start) * min(rows, SLAB)):
            for side in range(self.sides):
                extend_add(
                    rows, start, front.places, front.update + (side * rows + start) * padded(rows),
                    parent.pivots, panel(parent.panel + side * parent.pivots * height, height),
                    panel(parent.update + side * parent.rows * stride, stride),
                )
            start += SLAB
