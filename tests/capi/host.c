/* A program that links libfastvi, for test_start.py. Its argument names a trial. It prints the cause if
 * fastvi does not start, the line of a check that fails, or else "ok". */
#define _GNU_SOURCE
#include <fastvi_host.h>

#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <unistd.h>

#ifdef Py_PYTHON_H
#error "the host has been given Python's header"
#endif

#define CHECK(condition) ((condition) ? (void)0 : (printf("failed: %s\n", #condition), exit(1)))

enum { THREADS = 8, SIGNALS = 32 };

static const fastvi_api *start(void) {
    char why[2000] = "unwritten";
    const fastvi_api *api = fastvi_start(why, sizeof why);
    if (!api) puts(why), exit(2);
    CHECK(*why == 0);
    return api;
}

static int solve(double first, double *x) {
    double M[] = {2, 1, 0, first < 0 ? 2 : 0}, q[] = {first, -4}, lower[] = {0, 0};
    fastvi_problem problem = {.size = sizeof problem, .n = 2, .M = {.values = M}, .q = q, .lower = lower};
    fastvi_solver *solver;
    CHECK(fastvi_create(&problem, NULL, &solver, NULL, 0) == FASTVI_OK);
    int code = fastvi_solve(solver);
    CHECK(fastvi_result(solver, x, NULL, NULL, NULL) == FASTVI_OK && fastvi_destroy(solver) == FASTVI_OK);
    return code;
}

static void *start_and_solve(void *unused) {
    const fastvi_api *api = start();
    double x[2];
    (void)unused;
    CHECK(solve(-4, x) == FASTVI_OK && fabs(x[0] - 1) + fabs(x[1] - 2) < 1e-9);
    return (void *)api;
}

/* The thread that has started Python ends before the last solve. */
static void threads(void) {
    pthread_t each[THREADS];
    void *tables[THREADS];
    for (int k = 0; k < THREADS; k++) CHECK(!pthread_create(&each[k], NULL, start_and_solve, NULL));
    for (int k = 0; k < THREADS; k++) CHECK(!pthread_join(each[k], &tables[k]) && tables[k] == tables[0]);
    CHECK(start_and_solve(NULL) == tables[0] && (fastvi_start)(NULL, 0) == tables[0]);
}

static void handle(int number) { (void)number; }

typedef struct {
    void (*handlers[SIGNALS])(int);
    char locale[200];
    size_t variables, buffer;
    int traps, flags;
} State;

static void record(State *state) {
    struct sigaction action;
    memset(state, 0, sizeof *state);
    for (int k = 1; k < SIGNALS; k++)
        if (!sigaction(k, NULL, &action)) state->handlers[k] = action.sa_handler;
    snprintf(state->locale, sizeof state->locale, "%s %zu", setlocale(LC_ALL, NULL), MB_CUR_MAX);
    for (char **variable = environ; *variable; variable++) state->variables += strlen(*variable);
    state->buffer = __fbufsize(stdout);
#ifdef __GLIBC__
    state->traps = fegetexcept();
#endif
    state->flags = fetestexcept(FE_ALL_EXCEPT & ~FE_INEXACT);
}

static void undisturbed(void) {
    static char buffer[777];
    State before, after;
    double x[2];
    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
#ifdef __GLIBC__
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
    record(&before);
    start_and_solve(NULL);
    CHECK(solve(1, x) > 0); /* which has no solution */
    record(&after);
    for (int k = 1; k < SIGNALS; k++) CHECK(after.handlers[k] == before.handlers[k]);
    CHECK(!strcmp(after.locale, before.locale));
    CHECK(after.variables == before.variables);
    CHECK(after.buffer == before.buffer);
    CHECK(after.traps == before.traps && after.flags == before.flags);
}

static void too_early(void) {
    fastvi_problem problem = {.size = sizeof problem};
    fastvi_solver *solver = (fastvi_solver *)&problem;
    char why[100];
    CHECK(fastvi_create(&problem, NULL, &solver, why, sizeof why) == FASTVI_NO_INTERPRETER && !solver);
    CHECK(strstr(why, "call fastvi_start") && !strcmp(why, fastvi_message(fastvi_solve(NULL))));
}

static void again(void) {
    char why[12] = "...........";
    setenv("FASTVI_PYTHON", "/no/such/python", 1);
    CHECK(!fastvi_start(NULL, 0) && !fastvi_start(why, 0) && why[0] == '.');
    CHECK(!fastvi_start(why, 7) && !strcmp(why, "cannot") && why[7] == '.');
    unsetenv("FASTVI_PYTHON");
    char cause[500];
    CHECK(!fastvi_start_version(FASTVI_API_VERSION + 1, cause, sizeof cause));
    CHECK(strstr(cause, "upgrade fastvi"));
    start_and_solve(NULL);
    CHECK(!fastvi_start_version(FASTVI_API_VERSION + 1, NULL, 0) && fastvi_start_version(1, NULL, 0));
}

static int call_python(const char *name) {
    int (*function)(void);
    *(void **)&function = dlsym(RTLD_DEFAULT, name);
    return function();
}

static void finalised(void) {
    char why[100];
    start_and_solve(NULL);
    CHECK(!call_python("PyGILState_Check"));
    call_python("PyGILState_Ensure");
    CHECK(!call_python("Py_FinalizeEx"));
    CHECK(!fastvi_start(why, sizeof why) && strstr(why, "finalised"));
}

int main(int argc, char **argv) {
    const char *trial = argc > 1 ? argv[1] : "";
    if (!strcmp(trial, "own handlers")) {
        signal(SIGINT, handle);
        signal(SIGCHLD, SIG_IGN);
        close(STDIN_FILENO);
    }
    if (!strcmp(trial, "loaded")) CHECK(dlopen(argv[2], RTLD_NOW | RTLD_LOCAL));
    if (!strcmp(trial, "threads"))
        threads();
    else if (!strcmp(trial, "undisturbed") || !strcmp(trial, "own handlers"))
        undisturbed();
    else if (!strcmp(trial, "too early"))
        too_early();
    else if (!strcmp(trial, "again"))
        again();
    else if (!strcmp(trial, "finalised"))
        finalised();
    else
        start_and_solve(NULL);
    puts("ok");
    return 0;
}
