"""Dense Cholesky and LU factors, by the recursion of Toledo, "Locality of reference in LU decomposition with
partial pivoting" (1997).

Callers pad every size but a product's depth to a multiple of four, so no loop has a remainder. Small products
run here, which spares them BLAS's packing and its threads. Large ones go to BLAS in slabs, and stop early
once `control` says to halt. A factor holds the reciprocals of its pivots on its diagonal.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport magnitude_bits, vectorised
from fastvi._core.blas cimport subtract_gemm, subtract_syrk


cdef extern from "factors/dense/tiles.h" nogil:
    void tile "fastvi_tile" (
        int quads, Index depth, const double* a, Index a_stride,
        const double* b, Index down, Index across, double* c, Index c_stride,
    )

cdef double BLAS_VOLUME = 4e6  # multiplications, from which packing pays
cdef Index SLAB = 512  # columns and depth of one call to BLAS
cdef Index TILE_DEPTH = 128  # keeps twelve rows of the left factor in the first cache
cdef double DIAGONAL_SHARE = 0.5  # a diagonal entry this close to its column's largest saves a swap


cdef vectorised tiles(
    bint lower, Index rows, Index cols, Index depth,
    Panel a, const double* b, Index down, Index across, Panel c,
) noexcept nogil:
    cdef Index j, height, i = 0
    cdef double* out
    while i < rows:
        height = 8 if rows - i == 16 else min(rows - i, 12)
        j = 0
        while j < (min(cols, i + height) if lower else cols):
            out = c.at + i + j * c.stride
            if height == 12:
                tile(3, depth, a.at + i, a.stride, b + j * across, down, across, out, c.stride)
            elif height == 8:
                tile(2, depth, a.at + i, a.stride, b + j * across, down, across, out, c.stride)
            else:
                tile(1, depth, a.at + i, a.stride, b + j * across, down, across, out, c.stride)
            j += 4
        i += height


cdef void subtract(
    bint square, Index rows, Index cols, Index depth, Panel a, Panel b, Panel c, Control control
) noexcept nogil:
    """c -= a @ b, or with `square`, the lower part of c -= a @ b.T where b is the top of a."""
    cdef bint small = <double>rows * cols * depth < BLAS_VOLUME
    cdef Index j, width, step, done = 0, down = b.stride if square else 1, across = 1 if square else b.stride
    while done < depth:
        step = min(depth - done, TILE_DEPTH if small else SLAB)
        if small:
            tiles(square, rows, cols, step, a, b.at, down, across, c)
        j = 0
        while not small and j < cols and not control.poll():
            width = min(cols - j, SLAB)
            if square:
                subtract_syrk(width, step, a.at + j, a.stride, entry(c, j, j), c.stride)
                subtract_gemm(
                    True, rows - j - width, width, step, a.at + j + width, a.stride, a.at + j, a.stride,
                    entry(c, j + width, j), c.stride,
                )
            else:
                subtract_gemm(
                    False, rows, width, step, a.at, a.stride, entry(b, 0, j), b.stride,
                    entry(c, 0, j), c.stride,
                )
            j += width
        a.at += step * a.stride
        b.at += step * down
        done += step


cdef void subtract_product(
    Index rows, Index cols, Index depth, Panel a, Panel b, Panel c, Control control
) noexcept nogil:
    """c -= a @ b"""
    subtract(False, rows, cols, depth, a, b, c, control)


cdef void subtract_square(
    Index rows, Index cols, Index depth, Panel a, Panel c, Control control
) noexcept nogil:
    """c -= a @ a[:cols].T on and below the diagonal. Entries above it may change too."""
    subtract(True, rows, cols, depth, a, a, c, control)


cdef vectorised columns_loop(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil:
    cdef Index i, j, s = a.stride
    cdef const double* p
    cdef double x0, x1, x2, x3
    for j in range(0, cols, 4):
        p, x0, x1, x2, x3 = a.at + j * s, x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(rows):
            out[i] -= p[i] * x0 + p[i + s] * x1 + p[i + 2 * s] * x2 + p[i + 3 * s] * x3


cdef void subtract_columns(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil:
    """out -= a @ x"""
    columns_loop(rows, cols, a, x, out)


cdef vectorised dots_loop(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil:
    cdef Index i, j, s = a.stride
    cdef const double* p
    cdef double t0, t1, t2, t3
    for j in range(0, cols, 4):
        p, t0, t1, t2, t3 = a.at + j * s, 0, 0, 0, 0
        for i in range(rows):
            t0 += p[i] * x[i]
            t1 += p[i + s] * x[i]
            t2 += p[i + 2 * s] * x[i]
            t3 += p[i + 3 * s] * x[i]
        out[j] -= t0
        out[j + 1] -= t1
        out[j + 2] -= t2
        out[j + 3] -= t3


cdef void subtract_dots(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil:
    """out -= a.T @ x"""
    dots_loop(rows, cols, a, x, out)


cdef vectorised divide_by_corner(Index rows, Panel a) noexcept nogil:
    """a[4:] = a[4:] @ inv(a[:4]).T, for four columns whose top is a Cholesky factor."""
    cdef Index i, s = a.stride
    cdef double* p = a.at
    cdef double r0 = p[0], r1 = p[s + 1], r2 = p[2 * s + 2], r3 = p[3 * s + 3], x0, x1, x2
    cdef double l10 = p[1], l20 = p[2], l30 = p[3], l21 = p[s + 2], l31 = p[s + 3], l32 = p[2 * s + 3]
    for i in range(4, rows):
        x0 = p[i] * r0
        x1 = (p[i + s] - l10 * x0) * r1
        x2 = (p[i + 2 * s] - l20 * x0 - l21 * x1) * r2
        p[i + 3 * s] = (p[i + 3 * s] - l30 * x0 - l31 * x1 - l32 * x2) * r3
        p[i], p[i + s], p[i + 2 * s] = x0, x1, x2


cdef Index cholesky_corner(Panel a, const double* floors) noexcept nogil:
    cdef Index i, j, k, replaced = 0
    cdef double* column
    for j in range(4):
        column = entry(a, 0, j)
        for k in range(j):
            for i in range(j, 4):
                column[i] -= entry(a, i, k)[0] * entry(a, j, k)[0]
        if column[j] < floors[j]:
            # A negative pivot shows how large the rounding errors are, and a smaller one would amplify them.
            column[j] = max(-column[j], floors[j])
            replaced += 1
        column[j] = 1 / sqrt(column[j])
        for i in range(j + 1, 4):
            column[i] *= column[j]
    return replaced


cdef Index cholesky(Index rows, Index cols, Panel a, const double* floors, Control control) noexcept nogil:
    """The first columns of the factor of a's lower triangle. Returns how many pivots rose to their floors."""
    cdef Index replaced, half = padded(cols // 2)
    if cols == 0 or control.halt:
        return 0
    if cols == 4:
        replaced = cholesky_corner(a, floors)
        divide_by_corner(rows, a)
        return replaced
    replaced = cholesky(rows, half, a, floors, control)
    subtract_square(rows - half, cols - half, half, corner(a, half, 0), corner(a, half, half), control)
    return replaced + cholesky(rows - half, cols - half, corner(a, half, half), floors + half, control)


cdef void cholesky_solve(Index size, Panel a, double* v) noexcept nogil:
    solve_with_columns(size, size, a, v)
    solve_with_rows(size, size, a, v)


cdef void solve_with_columns(Index rows, Index cols, Panel a, double* v) noexcept nogil:
    """The forward substitution with the first columns of a Cholesky factor."""
    cdef Index k, s = a.stride
    cdef const double* p
    cdef double x0, x1, x2
    for k in range(0, cols, 4):
        p = entry(a, k, k)
        x0 = v[k] * p[0]
        x1 = (v[k + 1] - p[1] * x0) * p[s + 1]
        x2 = (v[k + 2] - p[2] * x0 - p[s + 2] * x1) * p[2 * s + 2]
        v[k + 3] = (v[k + 3] - p[3] * x0 - p[s + 3] * x1 - p[2 * s + 3] * x2) * p[3 * s + 3]
        v[k], v[k + 1], v[k + 2] = x0, x1, x2
        columns_loop(rows - k - 4, 4, corner(a, k + 4, k), v + k, v + k + 4)


cdef void solve_with_rows(Index rows, Index cols, Panel a, double* v) noexcept nogil:
    """The backward substitution with their transpose."""
    cdef Index k, s = a.stride
    cdef const double* p
    cdef double x1, x2, x3
    for k in range(cols - 4, -1, -4):
        dots_loop(rows - k - 4, 4, corner(a, k + 4, k), v + k + 4, v + k)
        p = entry(a, k, k)
        x3 = v[k + 3] * p[3 * s + 3]
        x2 = (v[k + 2] - p[2 * s + 3] * x3) * p[2 * s + 2]
        x1 = (v[k + 1] - p[s + 3] * x3 - p[s + 2] * x2) * p[s + 1]
        v[k] = (v[k] - p[3] * x3 - p[2] * x2 - p[1] * x1) * p[0]
        v[k + 1], v[k + 2], v[k + 3] = x1, x2, x3


cdef void finish_by_lu(Index size, Index cols, Panel a, Index* swaps, Control control) noexcept nogil:
    """After these columns of a symmetric matrix's Cholesky factor, factorise the rest with pivoting."""
    cdef Index i, j
    subtract_square(size - cols, size - cols, cols, corner(a, cols, 0), corner(a, cols, cols), control)
    for j in range(cols, size):
        for i in range(cols, j):
            entry(a, i, j)[0] = entry(a, j, i)[0]
    lu(size - cols, size - cols, corner(a, cols, cols), swaps + cols, control)


cdef void mixed_solve(Index size, Index cols, Panel a, const Index* swaps, double* v) noexcept nogil:
    """Solve with the factor that `finish_by_lu` leaves."""
    solve_with_columns(size, cols, a, v)
    lu_solve(size - cols, corner(a, cols, cols), swaps + cols, v + cols)
    solve_with_rows(size, cols, a, v)


cdef void mixed_to_lu(Index size, Index cols, Panel a, Index* swaps) noexcept nogil:
    cdef Index i, j
    cdef double inverse, root
    for j in range(cols):
        inverse = entry(a, j, j)[0]
        root, swaps[j], entry(a, j, j)[0] = 1 / inverse, 0, inverse * inverse
        for i in range(j + 1, size):
            entry(a, j, i)[0] = entry(a, i, j)[0] * root
            entry(a, i, j)[0] *= inverse
    swap_rows(size - cols, swaps + cols, cols, corner(a, cols, 0))


cdef void swap_rows(Index count, const Index* swaps, Index cols, Panel a) noexcept nogil:
    """Exchange each row i < count with row i + swaps[i], a few columns at a time to stay in cache."""
    cdef Index i, j, start
    cdef double* p
    for start in range(0, cols, 16):
        for i in range(count):
            if swaps[i]:
                for j in range(start, min(start + 16, cols)):
                    p = entry(a, i, j)
                    p[0], p[swaps[i]] = p[swaps[i]], p[0]


cdef vectorised lu_four(Index rows, Panel a, Index* swaps) noexcept nogil:
    """Four columns. The long loops start below the top four rows, so that they run over whole vectors."""
    cdef Index i, j, k, best
    cdef int64_t largest
    cdef double factor
    cdef double* column
    cdef double* other
    for j in range(4):
        column, largest, best = a.at + j * a.stride, 0, j
        for i in range(4, rows):
            largest = max(largest, magnitude_bits(column[i]))
        for i in range(j, 4):
            largest = max(largest, magnitude_bits(column[i]))
        if magnitude_bits(column[j] / DIAGONAL_SHARE) < largest:
            while magnitude_bits(column[best]) != largest:
                best += 1
            for k in range(4):
                other = a.at + k * a.stride
                other[j], other[best] = other[best], other[j]
        swaps[j] = best - j
        factor = column[j] = 1 / column[j]
        for i in range(j + 1, 4):
            column[i] *= factor
        for i in range(4, rows):
            column[i] *= factor
        for k in range(j + 1, 4):
            other = a.at + k * a.stride
            factor = other[j]
            for i in range(j + 1, 4):
                other[i] -= factor * column[i]
            for i in range(4, rows):
                other[i] -= factor * column[i]


cdef inline void lower_four(Panel a, double* v) noexcept nogil:
    cdef double x1 = v[1] - a.at[1] * v[0]
    cdef double x2 = v[2] - a.at[2] * v[0] - entry(a, 2, 1)[0] * x1
    v[1], v[2], v[3] = x1, x2, v[3] - a.at[3] * v[0] - entry(a, 3, 1)[0] * x1 - entry(a, 3, 2)[0] * x2


cdef inline void upper_four(Panel a, double* v) noexcept nogil:
    cdef const double* c1 = entry(a, 0, 1)
    cdef const double* c2 = entry(a, 0, 2)
    cdef const double* c3 = entry(a, 0, 3)
    cdef double x3 = v[3] * c3[3]
    cdef double x2 = (v[2] - c3[2] * x3) * c2[2]
    cdef double x1 = (v[1] - c3[1] * x3 - c2[1] * x2) * c1[1]
    v[0], v[1], v[2], v[3] = (v[0] - c3[0] * x3 - c2[0] * x2 - c1[0] * x1) * a.at[0], x1, x2, x3


cdef void solve_lower(Index size, Index count, Panel a, Panel b, Control control) noexcept nogil:
    cdef Index j, half = padded(size // 2)
    if size == 4:
        for j in range(count):
            lower_four(a, entry(b, 0, j))
    elif not control.halt:
        solve_lower(half, count, a, b, control)
        subtract_product(size - half, count, half, corner(a, half, 0), b, corner(b, half, 0), control)
        solve_lower(size - half, count, corner(a, half, half), corner(b, half, 0), control)


cdef void solve_upper(Index size, Index count, Panel a, Panel b, Control control) noexcept nogil:
    cdef Index j, half = padded(size // 2)
    if size == 4:
        for j in range(count):
            upper_four(a, entry(b, 0, j))
    elif not control.halt:
        solve_upper(size - half, count, corner(a, half, half), corner(b, half, 0), control)
        subtract_product(half, count, size - half, corner(a, 0, half), corner(b, half, 0), b, control)
        solve_upper(half, count, a, b, control)


cdef void lu(Index rows, Index cols, Panel a, Index* swaps, Control control) noexcept nogil:
    """With row pivoting. A singular matrix leaves a diagonal that is not finite."""
    cdef Index half = padded(cols // 2)
    if cols <= 4:
        if cols:
            lu_four(rows, a, swaps)
        return
    lu(rows, half, a, swaps, control)
    if control.halt:
        return
    swap_rows(half, swaps, cols - half, corner(a, 0, half))
    solve_lower(half, cols - half, a, corner(a, 0, half), control)
    subtract_product(
        rows - half, cols - half, half, corner(a, half, 0), corner(a, 0, half), corner(a, half, half), control
    )
    lu(rows - half, cols - half, corner(a, half, half), swaps + half, control)
    if not control.halt:
        swap_rows(cols - half, swaps + half, half, corner(a, half, 0))


cdef void lu_solve(Index size, Panel a, const Index* swaps, double* v) noexcept nogil:
    cdef Index k
    for k in range(size):
        v[k], v[k + swaps[k]] = v[k + swaps[k]], v[k]
    for k in range(0, size, 4):
        lower_four(corner(a, k, k), v + k)
        columns_loop(size - k - 4, 4, corner(a, k + 4, k), v + k, v + k + 4)
    for k in range(size - 4, -1, -4):
        upper_four(corner(a, k, k), v + k)
        columns_loop(k, 4, corner(a, 0, k), v + k, v)


cdef void lu_solve_transposed(Index size, Panel a, const Index* swaps, double* v) noexcept nogil:
    """Solve with U', then with L', and undo the swaps."""
    cdef Index i, j, k
    for k in range(0, size, 4):
        dots_loop(k, 4, corner(a, 0, k), v, v + k)
        for j in range(k, k + 4):
            for i in range(k, j):
                v[j] -= entry(a, i, j)[0] * v[i]
            v[j] *= entry(a, j, j)[0]
    for k in range(size - 4, -1, -4):
        dots_loop(size - k - 4, 4, corner(a, k + 4, k), v + k + 4, v + k)
        for j in range(k + 2, k - 1, -1):
            for i in range(j + 1, k + 4):
                v[j] -= entry(a, i, j)[0] * v[i]
    for k in range(size - 1, -1, -1):
        v[k], v[k + swaps[k]] = v[k + swaps[k]], v[k]


cdef void lu_solve_many(
    Index size, Index count, Panel a, const Index* swaps, Panel b, Control control
) noexcept nogil:
    if size and count:
        swap_rows(size, swaps, count, b)
        solve_lower(size, count, a, b, control)
        solve_upper(size, count, a, b, control)
