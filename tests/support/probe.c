/* Preloaded into a Python process: counts allocations, and drives the C interface from a thread of its own
 * while the caller keeps the GIL. It needs glibc. */
#include <fastvi.h>

#include <errno.h>
#include <math.h>
#include <pthread.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

static long from_c, from_python;
static size_t largest_grant = SIZE_MAX;
#define COUNT(counter) __atomic_add_fetch(&(counter), 1, __ATOMIC_RELAXED)

void *malloc(size_t size) { return COUNT(from_c), size > largest_grant ? NULL : __libc_malloc(size); }
void *calloc(size_t count, size_t size) {
    return COUNT(from_c), count * size > largest_grant ? NULL : __libc_calloc(count, size);
}
void *realloc(void *old, size_t size) { return COUNT(from_c), __libc_realloc(old, size); }
void *memalign(size_t alignment, size_t size) { return COUNT(from_c), __libc_memalign(alignment, size); }
void *aligned_alloc(size_t alignment, size_t size) { return memalign(alignment, size); }
int posix_memalign(void **out, size_t alignment, size_t size) {
    return (*out = memalign(alignment, size)) ? 0 : ENOMEM;
}

#define NEXT ((PyMemAllocatorEx *)next)
static void *py_malloc(void *next, size_t size) { return COUNT(from_python), NEXT->malloc(NEXT->ctx, size); }
static void *py_calloc(void *next, size_t count, size_t size) {
    return COUNT(from_python), NEXT->calloc(NEXT->ctx, count, size);
}
static void *py_realloc(void *next, void *old, size_t size) {
    return COUNT(from_python), NEXT->realloc(NEXT->ctx, old, size);
}
static void py_free(void *next, void *old) { NEXT->free(NEXT->ctx, old); }

static const fastvi_api *fv;

int install(void) {
    static PyMemAllocatorEx originals[3];
    const PyMemAllocatorDomain domains[3] = {PYMEM_DOMAIN_RAW, PYMEM_DOMAIN_MEM, PYMEM_DOMAIN_OBJ};
    for (int k = 0; k < 3; k++) {
        PyMemAllocatorEx hook = {&originals[k], py_malloc, py_calloc, py_realloc, py_free};
        PyMem_GetAllocator(domains[k], &originals[k]);
        PyMem_SetAllocator(domains[k], &hook);
    }
    return (fv = fastvi_import()) != NULL;
}

int import_later_version(void) { return fastvi_import_version(FASTVI_API_VERSION + 1) != NULL; }

static double phase;

int cubic(int64_t n, const double *x, double *out, void *data) {
    (void)data;
    for (int64_t i = 0; i < n; i++)
        out[i] = 2 * x[i] + x[i] * x[i] * x[i] + (i ? x[i - 1] : 0) + 2 * sin(phase + i);
    return 0;
}

int cubic_jacobian(int64_t n, const double *x, double *out, void *data) {
    (void)data;
    for (int64_t i = 0; i < n * n; i++) out[i] = i / n == i % n + 1;
    for (int64_t i = 0; i < n; i++) out[i * n + i] = 2 + 3 * x[i] * x[i];
    return 0;
}

int failing(int64_t n, const double *x, double *out, void *data) { return !cubic(n, x, out, data); }

/* These two show that the counters count. The second needs the GIL. */
int cubic_with_malloc(int64_t n, const double *x, double *out, void *data) {
    void *volatile block = malloc(1);
    free(block);
    return cubic(n, x, out, data);
}

int cubic_with_object(int64_t n, const double *x, double *out, void *data) {
    Py_XDECREF(PyBytes_FromStringAndSize(NULL, 64));
    return cubic(n, x, out, data);
}

typedef struct {
    fastvi_solver *solver;
    int64_t solves, cold; /* with `cold`, each solve follows a reset, and the first is counted too */
    double *q, *M, *x; /* the first two are NULL unless they are to change */
    int64_t from_c, from_python, solved, nit, nfev;
    double *A_eq, *A_ub; /* NULL unless they are to change */
} Run;

void *drive(void *argument) {
    Run *run = argument;
    fastvi_data data = {.size = sizeof data, .q = run->q, .M = run->M, .A_eq = run->A_eq, .A_ub = run->A_ub};
    fastvi_shape shape = {.size = sizeof shape};
    fastvi_info info = {.size = sizeof info};
    fv->shape(run->solver, &shape);
    for (int64_t k = run->cold ? 0 : -1; k < run->solves; k++) {
        if (k == 0) { /* the solve before was the cold one */
            run->solved = run->nit = run->nfev = 0;
            run->from_c = -from_c, run->from_python = -from_python;
        }
        phase = 0.05 * k;
        for (int64_t i = 0; run->q && i < shape.n; i++) run->q[i] = sin(phase + i);
        if (run->M) run->M[0] += k % 2 ? 0.1 : -0.1;
        if (run->A_eq) run->A_eq[0] = 1 + 0.5 * sin(phase);
        if (run->A_ub) run->A_ub[0] = k % 7 ? 1 : 100; /* which calls for new scales */
        int code = fv->update(run->solver, &data);
        if (run->cold) code |= fv->reset(run->solver);
        code |= fv->solve(run->solver);
        code |= fv->result(run->solver, run->x, NULL, NULL, &info);
        code |= fv->project_simplex(shape.n, run->x, 1, run->x);
        run->solved += !code, run->nit += info.nit, run->nfev += info.nfev;
    }
    run->from_c += from_c, run->from_python += from_python;
    return NULL;
}

/* Called with the GIL, this hangs if the other thread ever asks for it. */
int drive_from_thread(Run *run) {
    pthread_t thread;
    return pthread_create(&thread, NULL, drive, run) || pthread_join(thread, NULL);
}

typedef struct {
    fastvi_solver *solver;
    int64_t count;
    const fastvi_problem **problems;
    double *x; /* as long as the largest */
    int64_t from_c, from_python, solved, nit, nfev;
    const fastvi_contact **contacts; /* in place of the problems, unless it is NULL */
} Loads;

/* Each problem is loaded and solved, has its M updated, and is solved again from a guess. */
static void *drive_loads(void *argument) {
    Loads *run = argument;
    fastvi_info info = {.size = sizeof info};
    run->from_c = -from_c, run->from_python = -from_python;
    for (int64_t k = 0; k < run->count; k++) {
        const fastvi_contact *contact = run->contacts ? run->contacts[k] : NULL;
        fastvi_data data = {.size = sizeof data, .M = contact ? contact->W.values : run->problems[k]->M.values};
        int code = contact ? fv->load_contact(run->solver, contact) : fv->load(run->solver, run->problems[k]);
        code |= fv->solve(run->solver);
        if (contact) code |= fv->velocities(run->solver, run->x, NULL, &info.residual);
        code |= fv->result(run->solver, run->x, NULL, NULL, &info);
        code |= fv->update(run->solver, &data);
        code |= fv->reset(run->solver);
        code |= fv->solve_from(run->solver, run->x, NULL, NULL);
        run->solved += !code, run->nit += info.nit, run->nfev += info.nfev;
    }
    run->from_c += from_c, run->from_python += from_python;
    return NULL;
}

int drive_loads_from_thread(Loads *run) {
    pthread_t thread;
    return pthread_create(&thread, NULL, drive_loads, run) || pthread_join(thread, NULL);
}

/* Load and solve while no allocation may be larger than these many bytes. */
void load_with_little(fastvi_solver *solver, const fastvi_problem *problem, int to_load, int to_solve,
                      int *codes) {
    largest_grant = to_load, codes[0] = fv->load(solver, problem);
    largest_grant = to_solve, codes[1] = fv->solve(solver);
    largest_grant = SIZE_MAX;
}
