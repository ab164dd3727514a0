/* libfastvi, for a C or C++ program that knows nothing of Python. The manual is docs/guide/linking.md.
 *
 * Compile with `fastvi config --cflags` and link with `fastvi config --libs`, or use CMake or pkg-config.
 * Call fastvi_start, and then the members of its table or the plain functions below.
 */
#ifndef FASTVI_HOST_H
#define FASTVI_HOST_H

#ifndef FASTVI_NO_IMPORT
#define FASTVI_NO_IMPORT
#endif
#include "fastvi.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Each of these calls the member of fastvi_api that has its name, with floating-point traps suspended.
 * Until fastvi_start has succeeded, they return FASTVI_NO_INTERPRETER. */

FASTVI_LINKAGE const char *fastvi_message(int code);
FASTVI_LINKAGE const char *fastvi_detail(const fastvi_solver *solver);

FASTVI_LINKAGE int fastvi_create(const fastvi_problem *problem, const fastvi_options *options,
                                 fastvi_solver **solver, char *why, size_t why_size);
FASTVI_LINKAGE int fastvi_borrow(void *object, uint64_t flags, fastvi_solver **solver, char *why,
                                 size_t why_size);
FASTVI_LINKAGE int fastvi_reserve(const fastvi_capacity *capacity, const fastvi_options *options,
                                  fastvi_solver **solver, char *why, size_t why_size);
FASTVI_LINKAGE int fastvi_destroy(fastvi_solver *solver);

FASTVI_LINKAGE int fastvi_load(fastvi_solver *solver, const fastvi_problem *problem);
FASTVI_LINKAGE int fastvi_load_contact(fastvi_solver *solver, const fastvi_contact *contact);
/* The member `shape`. A structure has taken its name. */
FASTVI_LINKAGE int fastvi_get_shape(fastvi_solver *solver, fastvi_shape *shape);
FASTVI_LINKAGE int fastvi_update(fastvi_solver *solver, const fastvi_data *data);
FASTVI_LINKAGE int fastvi_solve(fastvi_solver *solver);
FASTVI_LINKAGE int fastvi_solve_from(fastvi_solver *solver, const double *x, const double *y,
                                     const double *z);
FASTVI_LINKAGE int fastvi_reset(fastvi_solver *solver);
FASTVI_LINKAGE int fastvi_result(fastvi_solver *solver, double *x, double *y, double *z, fastvi_info *info);
FASTVI_LINKAGE int fastvi_velocities(fastvi_solver *solver, double *u, double *v, double *error);

FASTVI_LINKAGE int fastvi_project_box(int64_t n, const double *v, const double *lower, const double *upper,
                                      double *out);
FASTVI_LINKAGE int fastvi_project_orthant(int64_t n, const double *v, double *out);
FASTVI_LINKAGE int fastvi_project_simplex(int64_t n, const double *v, double total, double *out);
FASTVI_LINKAGE int fastvi_project_simplices(int64_t count, const double *v, const int64_t *sizes,
                                            const double *totals, double *out);
FASTVI_LINKAGE int fastvi_project_ball(int64_t n, const double *v, const double *center, double radius,
                                       double *out);
FASTVI_LINKAGE int fastvi_project_cone(int64_t n, const double *v, double slope, double *out);

#ifdef __cplusplus
}
#endif

#endif
