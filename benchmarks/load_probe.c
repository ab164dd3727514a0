/* The timed loops of load_speed.py. Each lowers an entry of `seconds`, and returns its failures. */
#define _POSIX_C_SOURCE 199309L
#define FASTVI_NO_IMPORT
#include <fastvi.h>

#include <math.h>
#include <time.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* The same problem again and again, so that everything is in cache. */
int time_cold_solves(const fastvi_api *fv, fastvi_solver *solver, int rounds, double *seconds) {
    int failed = 0;
    for (int round = 0; round < rounds; round++) {
        double start = now();
        failed += fv->reset(solver) || fv->solve(solver);
        *seconds = fmin(*seconds, now() - start);
    }
    return failed;
}

/* The problems take turns, so that each follows one of another size and pattern. */
int time_loads(const fastvi_api *fv, fastvi_solver *solver, const fastvi_problem **problems, int count,
               double *seconds) {
    int failed = 0;
    for (int k = 0; k < count; k++) {
        double start = now();
        failed += fv->load(solver, problems[k]) || fv->solve(solver);
        seconds[k] = fmin(seconds[k], now() - start);
    }
    return failed;
}
