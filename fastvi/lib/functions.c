/* The table's members as plain functions, for languages that cannot call through a structure. */
#include <fenv.h>

#include "start.h"
#include "system.h"

static const char NOT_STARTED[] = "fastvi has not been started; call fastvi_start first";

/* The solvers compute with infinity and NaN on purpose, and many simulations trap those. So the host's traps
 * are suspended during a call, and its exception flags come back as they were. */
#define FORWARD(call) \
    fenv_t host; \
    if (!table) return FASTVI_NO_INTERPRETER; \
    feholdexcept(&host); \
    int code = table->call; \
    fesetenv(&host); \
    return code

/* The same, for a function that makes a handle. */
#define FORWARD_NEW(call) \
    if (!table && solver) *solver = NULL; \
    if (!table) fail((Why){why, why_size}, "%s", NOT_STARTED); \
    FORWARD(call)

const char *fastvi_message(int code) { return table ? table->message(code) : NOT_STARTED; }

const char *fastvi_detail(const fastvi_solver *solver) { return table ? table->detail(solver) : NOT_STARTED; }

int fastvi_create(const fastvi_problem *problem, const fastvi_options *options, fastvi_solver **solver,
                  char *why, size_t why_size) {
    FORWARD_NEW(create(problem, options, solver, why, why_size));
}

int fastvi_borrow(void *object, uint64_t flags, fastvi_solver **solver, char *why, size_t why_size) {
    FORWARD_NEW(borrow(object, flags, solver, why, why_size));
}

int fastvi_reserve(const fastvi_capacity *capacity, const fastvi_options *options, fastvi_solver **solver,
                   char *why, size_t why_size) {
    FORWARD_NEW(reserve(capacity, options, solver, why, why_size));
}

int fastvi_destroy(fastvi_solver *solver) { FORWARD(destroy(solver)); }

int fastvi_load(fastvi_solver *solver, const fastvi_problem *problem) { FORWARD(load(solver, problem)); }

int fastvi_load_contact(fastvi_solver *solver, const fastvi_contact *contact) {
    FORWARD(load_contact(solver, contact));
}

int fastvi_get_shape(fastvi_solver *solver, fastvi_shape *shape) { FORWARD(shape(solver, shape)); }

int fastvi_update(fastvi_solver *solver, const fastvi_data *data) { FORWARD(update(solver, data)); }

int fastvi_solve(fastvi_solver *solver) { FORWARD(solve(solver)); }

int fastvi_solve_from(fastvi_solver *solver, const double *x, const double *y, const double *z) {
    FORWARD(solve_from(solver, x, y, z));
}

int fastvi_reset(fastvi_solver *solver) { FORWARD(reset(solver)); }

int fastvi_result(fastvi_solver *solver, double *x, double *y, double *z, fastvi_info *info) {
    FORWARD(result(solver, x, y, z, info));
}

int fastvi_velocities(fastvi_solver *solver, double *u, double *v, double *error) {
    FORWARD(velocities(solver, u, v, error));
}

int fastvi_project_box(int64_t n, const double *v, const double *lower, const double *upper, double *out) {
    FORWARD(project_box(n, v, lower, upper, out));
}

int fastvi_project_orthant(int64_t n, const double *v, double *out) { FORWARD(project_orthant(n, v, out)); }

int fastvi_project_simplex(int64_t n, const double *v, double total, double *out) {
    FORWARD(project_simplex(n, v, total, out));
}

int fastvi_project_simplices(int64_t count, const double *v, const int64_t *sizes, const double *totals,
                             double *out) {
    FORWARD(project_simplices(count, v, sizes, totals, out));
}

int fastvi_project_ball(int64_t n, const double *v, const double *center, double radius, double *out) {
    FORWARD(project_ball(n, v, center, radius, out));
}

int fastvi_project_cone(int64_t n, const double *v, double slope, double *out) {
    FORWARD(project_cone(n, v, slope, out));
}
