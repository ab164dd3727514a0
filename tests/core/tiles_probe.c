/* The kernels of tiles.h and quads.h, for test_tiles.py to compile at each vector width. */
#include "factors/sparse/quads.h"

FASTVI_CLONED(
    product, (int quads, int cols, int depth, int stride, int fresh, const double *a, const double *b, double *c),
    (quads, cols, depth, stride, fresh, a, b, c)
) {
    if (quads == 3) fastvi_front_tile(3, cols, depth, a, stride, b, c, stride, fresh);
    if (quads == 2) fastvi_front_tile(2, cols, depth, a, stride, b, c, stride, fresh);
    if (quads == 1) fastvi_front_tile(1, cols, depth, a, stride, b, c, stride, fresh);
}

/* A build that has clones is asked for the one that a recent processor never runs. */
#ifdef FASTVI_DISPATCHES
#define product product_sse2
#endif

void tile(int quads, int cols, int depth, int stride, int fresh, const double *a, const double *b, double *c) {
    product(quads, cols, depth, stride, fresh, a, b, c);
}

/* out = |a - 3 b| * a + b, and the sum of that. */
double every_operation(const double *a, const double *b, double *out) {
    quad x = quad_load(a), y = quad_load(b);
    quad result = quad_add(quad_times(quad_abs(quad_less(x, y, quad_of(3.0))), x), y);
    quad_store(out, result);
    return quad_sum(result);
}
