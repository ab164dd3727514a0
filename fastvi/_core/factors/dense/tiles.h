/* A matrix product held in registers, which Cython has no way to say. Its vectors have the target's own width,
   since compilers turn wider ones into code that is slower than plain loops. */
#ifndef FASTVI_DENSE_TILES_H
#define FASTVI_DENSE_TILES_H

#include <stddef.h>

#include "portable.h"

/* A function for c -= a b on `count` vectors of rows and on `cols` <= 4 columns, or with `fresh`, for c = -a b.
   a and c are column-major. b[l, j] is b[l * down + j * across], and is read for all four columns. */
#define FASTVI_DEFINE_TILE(name, vector, lanes) \
    FASTVI_INLINE void name( \
        const int count, ptrdiff_t cols, ptrdiff_t depth, const double *a, ptrdiff_t a_stride, \
        const double *b, ptrdiff_t down, ptrdiff_t across, double *c, ptrdiff_t c_stride, int fresh \
    ) { \
        const vector zero = {0}; \
        vector sums[4][4]; \
        for (int j = 0; j < 4; j++) \
            for (int i = 0; i < count; i++) sums[j][i] = zero; \
        for (ptrdiff_t l = 0; l < depth; l++, a += a_stride, b += down) \
            for (int j = 0; j < 4; j++) \
                for (int i = 0; i < count; i++) \
                    sums[j][i] -= *(const vector *)(a + lanes * i) * b[j * across]; \
        FASTVI_PUT_COLUMN(vector, lanes, 0) \
        if (cols > 1) FASTVI_PUT_COLUMN(vector, lanes, 1) \
        if (cols > 2) FASTVI_PUT_COLUMN(vector, lanes, 2) \
        if (cols > 3) FASTVI_PUT_COLUMN(vector, lanes, 3) \
    }

/* A loop over a variable number of columns would force the sums into memory. */
#define FASTVI_PUT_COLUMN(vector, lanes, j) \
    for (int i = 0; i < count; i++) { \
        vector *out = (vector *)(c + j * c_stride + lanes * i); \
        if (!fresh) sums[j][i] += *out; \
        *out = sums[j][i]; \
    }

#if FASTVI_LANES == 1
FASTVI_DEFINE_TILE(fastvi_tile_of_ones, double, 1)
#else
typedef double fastvi_two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double fastvi_four __attribute__((vector_size(32), aligned(8), may_alias));
FASTVI_DEFINE_TILE(fastvi_tile_of_twos, fastvi_two, 2)
FASTVI_DEFINE_TILE(fastvi_tile_of_fours, fastvi_four, 4)
#endif

/* The same on 4, 8 or 12 rows, taken in parts whose sums fit in the registers. With FMA, 16 registers hold
   three vectors of rows. SSE2 needs some for its products and holds two, and NEON's 32 hold four. */
FASTVI_INLINE void fastvi_tile_in_parts(
    const int lanes, const int rows, ptrdiff_t cols, ptrdiff_t depth, const double *a, ptrdiff_t a_stride,
    const double *b, ptrdiff_t down, ptrdiff_t across, double *c, ptrdiff_t c_stride, int fresh
) {
#define FASTVI_PART(tile, count, first) \
    tile(count, cols, depth, a + first, a_stride, b, down, across, c + first, c_stride, fresh)
#if FASTVI_LANES == 1
    for (int i = 0; i < rows; i += 2) FASTVI_PART(fastvi_tile_of_ones, 2, i);
#else
#ifdef __aarch64__
    const int height = rows == 12 ? 6 : rows;
#else
    const int height = 4;
#endif
    if (lanes == 4) FASTVI_PART(fastvi_tile_of_fours, rows / 4, 0);
    else for (int i = 0; i < rows; i += height) FASTVI_PART(fastvi_tile_of_twos, height / 2, i);
#endif
}

/* c -= a b on 4 * quads rows and 4 columns. As a macro, it sees the fastvi_lanes of the clone that uses it. */
#define fastvi_tile(quads, depth, a, a_stride, b, down, across, c, c_stride) \
    fastvi_tile_in_parts(fastvi_lanes, 4 * (quads), 4, depth, a, a_stride, b, down, across, c, c_stride, 0)

#endif
