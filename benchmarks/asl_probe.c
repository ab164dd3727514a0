/* What the tests and benchmarks ask of the AMPL Solver Library. It ends the process on a bad file. */
#include <time.h>

#include "asl.h"

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Read the model with its start and its names, for values and first derivatives. */
static ASL *load(const char *path) {
    ASL *asl = ASL_alloc(ASL_read_fg);
    FILE *file = jac0dim(path, (ftnlen)strlen(path));
    want_xpi0 = 3;
    fg_read(file, ASL_no_linear_cc_rhs_adjust); /* a complementarity keeps its constant */
    var_name(0);
    if (n_con) con_name(0);
    return asl;
}

/* Write the bodies and the Jacobian's entries at x. Return the number of entries, or -1 if there is no value. */
int probe_evaluate(const char *path, double *x, double *bodies, int *rows, int *columns, double *entries) {
    ASL *asl = load(path);
    fint error = 0;
    int count = nzc;
    conval(x, bodies, &error);
    if (!error) jacval(x, entries, &error);
    for (int i = 0; i < n_con; i++) {
        for (cgrad *entry = Cgrad[i]; entry; entry = entry->next) {
            rows[entry->goff] = i;
            columns[entry->goff] = entry->varno;
        }
    }
    ASL_free(&asl);
    return error ? -1 : count;
}

/* Write the dense Hessian of objective + weights . bodies at x. */
void probe_hessian(const char *path, double *x, double *weights, double *hessian) {
    ASL *asl = ASL_alloc(ASL_read_pfgh);
    double one = 1;
    pfgh_read(jac0dim(path, (ftnlen)strlen(path)), ASL_findgroups);
    double *scratch = M1alloc(sizeof(double) * (size_t)(n_var + n_con + nzc));
    objval(0, x, NULL);
    objgrd(0, x, scratch, NULL);
    conval(x, scratch, NULL);
    jacval(x, scratch, NULL);
    fullhes(hessian, n_var, -1, &one, weights);
    ASL_free(&asl);
}

#ifndef ASL2_PROBE /* which has no writer */
int probe_write_binary(const char *path, const char *target) {
    ASL *asl = ASL_alloc(ASL_read_fg);
    FILE *file = jac0dim(path, (ftnlen)strlen(path));
    want_xpi0 = 3;
    int failed = fg_wread(file, 0) || fg_write(target, NULL, ASL_write_binary);
    ASL_free(&asl);
    return failed;
}
#endif

/* Seconds for so many readings. Freeing the model is not counted. */
double probe_time_reading(const char *path, int calls) {
    double total = 0;
    while (calls--) {
        double started = now();
        ASL *asl = load(path);
        total += now() - started;
        ASL_free(&asl);
    }
    return total;
}

/* Seconds for so many rounds of the bodies and the Jacobian at each point, or -1 if one has no value. */
double probe_time_evaluating(const char *path, double *points, int count, int rounds) {
    ASL *asl = load(path);
    double *out = M1alloc(sizeof(double) * (size_t)(n_con + nzc));
    fint error = 0;
    conval(points + (count - 1) * n_var, out, &error);
    if (!error) jacval(points + (count - 1) * n_var, out, &error);
    double started = now();
    while (rounds-- && !error) {
        for (int k = 0; k < count && !error; k++) {
            conval(points + k * n_var, out, &error);
            if (!error) jacval(points + k * n_var, out, &error);
        }
    }
    double total = now() - started;
    ASL_free(&asl);
    return error ? -1 : total;
}
