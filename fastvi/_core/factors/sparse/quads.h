/* Four doubles in as few registers as the target allows, and the processor's handling of subnormal numbers. */
#ifndef FASTVI_SUPERNODAL_QUADS_H
#define FASTVI_SUPERNODAL_QUADS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include "factors/dense/tiles.h"

#if FASTVI_LANES == 4
typedef fastvi_four quad;
typedef int64_t quad_bits __attribute__((vector_size(32), aligned(8)));
#define quad_load(p) (*(const quad *)(p))
#define quad_store(p, a) (*(quad *)(p) = (a))
#define quad_of(s) ((quad){s, s, s, s})
#define quad_add(a, b) ((a) + (b))
#define quad_times(a, b) ((a) * (b))
#define quad_less(c, a, b) ((c) - (a) * (b))
#define quad_abs(a) ((quad)((quad_bits)(a) & INT64_MAX))
#define quad_sum(a) (((a)[0] + (a)[2]) + ((a)[1] + (a)[3]))
#elif FASTVI_LANES == 2
/* GCC keeps a vector that is wider than the registers in memory, but the two halves of this in registers. */
typedef struct { fastvi_two low, high; } quad;
typedef int64_t half_bits __attribute__((vector_size(16), aligned(8)));
FASTVI_INLINE quad quad_load(const double *p) {
    return (quad){*(const fastvi_two *)p, *(const fastvi_two *)(p + 2)};
}
FASTVI_INLINE void quad_store(double *p, quad a) {
    *(fastvi_two *)p = a.low;
    *(fastvi_two *)(p + 2) = a.high;
}
FASTVI_INLINE quad quad_of(double s) { return (quad){{s, s}, {s, s}}; }
FASTVI_INLINE quad quad_add(quad a, quad b) { return (quad){a.low + b.low, a.high + b.high}; }
FASTVI_INLINE quad quad_times(quad a, quad b) { return (quad){a.low * b.low, a.high * b.high}; }
FASTVI_INLINE quad quad_less(quad c, quad a, quad b) {
    return (quad){c.low - a.low * b.low, c.high - a.high * b.high};
}
FASTVI_INLINE quad quad_abs(quad a) {
    return (quad){(fastvi_two)((half_bits)a.low & INT64_MAX), (fastvi_two)((half_bits)a.high & INT64_MAX)};
}
FASTVI_INLINE double quad_sum(quad a) { return (a.low[0] + a.high[0]) + (a.low[1] + a.high[1]); }
#else
typedef struct { double at[4]; } quad;
#define FASTVI_EACH(value) quad r; for (int i = 0; i < 4; i++) r.at[i] = value; return r;
FASTVI_INLINE quad quad_load(const double *p) { FASTVI_EACH(p[i]) }
FASTVI_INLINE void quad_store(double *p, quad a) { for (int i = 0; i < 4; i++) p[i] = a.at[i]; }
FASTVI_INLINE quad quad_of(double s) { FASTVI_EACH(s) }
FASTVI_INLINE quad quad_add(quad a, quad b) { FASTVI_EACH(a.at[i] + b.at[i]) }
FASTVI_INLINE quad quad_times(quad a, quad b) { FASTVI_EACH(a.at[i] * b.at[i]) }
FASTVI_INLINE quad quad_less(quad c, quad a, quad b) { FASTVI_EACH(c.at[i] - a.at[i] * b.at[i]) }
FASTVI_INLINE quad quad_abs(quad a) { FASTVI_EACH(fabs(a.at[i])) }
FASTVI_INLINE double quad_sum(quad a) { return (a.at[0] + a.at[2]) + (a.at[1] + a.at[3]); }
#endif

/* c -= a b on 4 * quads rows and up to 4 columns, or with `fresh`, c = -a b. b[l, j] is b[4 * l + j]. */
#define fastvi_front_tile(quads, cols, depth, a, a_stride, b, c, c_stride, fresh) \
    fastvi_tile_in_parts(fastvi_lanes, 4 * (quads), cols, depth, a, a_stride, b, 4, 1, c, c_stride, fresh)

/* Fill decays geometrically along a path, and x86 takes a hundred times as long over a subnormal result. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned fastvi_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
#define fastvi_restore_subnormals(mode) _mm_setcsr(mode)
#else
#define fastvi_flush_subnormals() 0u
#define fastvi_restore_subnormals(mode) ((void)(mode))
#endif

#endif
