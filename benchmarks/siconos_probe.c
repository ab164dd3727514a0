/* Calls Siconos' drivers on a local contact problem whose W comes as square blocks by rows. */
#include <stdlib.h>
#include <time.h>

#include "FrictionContactProblem.h"
#include "NonSmoothDrivers.h"
#include "SolverOptions.h"
#include "SparseBlockMatrix.h"

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Each block is column-major. Returns the seconds that the driver took, and leaves its answer in r. */
double probe_solve(int solver, int dimension, int contacts, size_t *starts, size_t *columns, double *values,
                   double *q, double *mu, double tol, int max_iter, double *r) {
    SparseBlockStructuredMatrix *W = SBM_new();
    W->nbblocks = W->filled2 = starts[contacts];
    W->blocknumber0 = W->blocknumber1 = contacts;
    W->filled1 = contacts + 1;
    W->index1_data = starts;
    W->index2_data = columns;
    W->block = malloc(W->nbblocks * sizeof *W->block);
    W->blocksize0 = W->blocksize1 = malloc(contacts * sizeof *W->blocksize0);
    for (size_t k = 0; k < W->nbblocks; k++) W->block[k] = values + k * dimension * dimension;
    for (int k = 0; k < contacts; k++) W->blocksize0[k] = (k + 1) * dimension;

    int n = contacts * dimension;
    FrictionContactProblem problem = {dimension, contacts, NM_new_SBM(n, n, W), q, mu};
    SolverOptions *options = solver_options_create(solver);
    options->dparam[SICONOS_DPARAM_TOL] = tol;
    options->iparam[SICONOS_IPARAM_MAX_ITER] = max_iter;
    double *u = calloc(n, sizeof *u), started = now();
    (dimension == 2 ? fc2d_driver : fc3d_driver)(&problem, r, u, options);
    double seconds = now() - started;

    solver_options_delete(options);
    NM_clearSparse(problem.M);
    free(W->diagonal_blocks);
    free(W->blocksize0);
    free(W->block);
    free(W);
    free(u);
    return seconds;
}
