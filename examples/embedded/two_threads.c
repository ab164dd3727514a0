/* A C program that embeds Python and runs two simulations at once, each on a thread of its own.
 *
 * One is the column of balls of contact.py, with a sparse M. The other is a rectifier, with a C function
 * as f. The only argument is the Python executable in whose environment fastvi is installed.
 */
#include <fastvi.h>

#include <math.h>
#include <pthread.h>
#include <stdio.h>

enum { BALLS = 10, STEPS = 2000 };

static const double STEP = 1e-3, GRAVITY = 9.81;
static const fastvi_api *fv;

typedef struct {
    const char *error; /* NULL if all went well */
    char why[200];
    double answer;
} Outcome;

static fastvi_solver *create(const fastvi_problem *problem, Outcome *outcome) {
    fastvi_options options = {.size = sizeof options, .tol = 1e-10};
    fastvi_solver *solver;
    if (fv->create(problem, &options, &solver, outcome->why, sizeof outcome->why))
        outcome->error = outcome->why;
    return solver;
}

static void *finish(fastvi_solver *solver, int code, Outcome *outcome) {
    if (code) outcome->error = fv->message(code);
    fv->destroy(solver);
    return NULL;
}

/* The answer is the number of balls that the floor carries in the end. */
static void *drop_balls(void *argument) {
    Outcome *outcome = argument;
    double values[3 * BALLS], q[BALLS] = {0}, zeros[BALLS] = {0}, gaps[BALLS], p[BALLS + 1] = {0};
    double velocities[BALLS + 1] = {0}, *v = velocities + 1; /* v[-1] is the floor's */
    int64_t indptr[BALLS + 1] = {0}, indices[3 * BALLS], count = 0;
    for (int i = 0; i < BALLS; i++) {
        for (int j = i ? i - 1 : 0; j <= i + 1 && j < BALLS; j++) {
            indices[count] = j;
            values[count++] = j != i ? -1 : i ? 2 : 1;
        }
        indptr[i + 1] = count;
        gaps[i] = 0.1;
    }
    fastvi_problem problem = {
        .size = sizeof problem, .n = BALLS, .M = {values, indptr, indices}, .q = q, .lower = zeros};
    fastvi_data data = {.size = sizeof data, .q = q};
    fastvi_solver *solver = create(&problem, outcome);
    if (!solver) return NULL;

    int code = FASTVI_OK;
    for (int step = 0; step < STEPS && !code; step++) {
        for (int i = 0; i < BALLS; i++) {
            v[i] -= STEP * GRAVITY;
            q[i] = gaps[i] / STEP + v[i] - v[i - 1];
        }
        if ((code = fv->update(solver, &data)) || (code = fv->solve(solver))) break;
        code = fv->result(solver, p, NULL, NULL, NULL);
        for (int i = 0; i < BALLS; i++) {
            v[i] += p[i] - p[i + 1];
            gaps[i] += STEP * (v[i] - v[i - 1]);
        }
    }
    outcome->answer = p[0] / STEP / GRAVITY;
    return finish(solver, code, outcome);
}

/* A source charges a capacitor through an ideal diode and a resistor that drops i + i^3 volts. */
typedef struct {
    double source, voltage, capacitance;
} Circuit;

/* The diode's reverse voltage at the end of the step. It and the current cannot both be positive. */
static int reverse_voltage(int64_t n, const double *current, double *out, void *data) {
    const Circuit *circuit = data;
    const double i = current[0];
    (void)n;
    out[0] = circuit->voltage + STEP * i / circuit->capacitance + i + i * i * i - circuit->source;
    return 0;
}

/* The answer is the capacitor's last voltage, which nears the source's peak of 5. */
static void *rectify(void *argument) {
    Outcome *outcome = argument;
    Circuit circuit = {.capacitance = 2e-3};
    double current = 0, zero = 0;
    fastvi_problem problem = {
        .size = sizeof problem, .n = 1, .f = reverse_voltage, .data = &circuit, .lower = &zero};
    fastvi_solver *solver = create(&problem, outcome);
    if (!solver) return NULL;

    int code = FASTVI_OK;
    for (int step = 0; step < STEPS && !code; step++) {
        circuit.source = 5 * sin(2 * acos(-1) * 50 * STEP * step);
        if ((code = fv->solve(solver))) break;
        code = fv->result(solver, &current, NULL, NULL, NULL);
        circuit.voltage += STEP * current / circuit.capacitance;
    }
    outcome->answer = circuit.voltage;
    return finish(solver, code, outcome);
}

static void start_python(const char *executable) {
    PyConfig config;
    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = 0;
    PyStatus status = PyConfig_SetBytesString(&config, &config.program_name, executable);
    if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) Py_ExitStatusException(status);
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fprintf(stderr, "usage: %s PYTHON_EXECUTABLE\n", argv[0]);
        return 2;
    }
    start_python(argv[1]);
    if (!(fv = fastvi_import())) {
        PyErr_Print();
        return 1;
    }

    void *(*simulations[2])(void *) = {drop_balls, rectify};
    const char *labels[2] = {"balls on the floor", "volts on the capacitor"};
    Outcome outcomes[2] = {{0}};
    pthread_t threads[2];
    int failed = 0;

    /* The threads need the GIL to create and destroy their solvers, so do not wait for them with it. */
    PyThreadState *state = PyEval_SaveThread();
    for (int k = 0; k < 2; k++)
        if (pthread_create(&threads[k], NULL, simulations[k], &outcomes[k])) {
            fputs("cannot start a thread\n", stderr);
            return 1;
        }
    for (int k = 0; k < 2; k++) pthread_join(threads[k], NULL);
    PyEval_RestoreThread(state);

    for (int k = 0; k < 2; k++) {
        if (outcomes[k].error) {
            fprintf(stderr, "%s: %s\n", labels[k], outcomes[k].error);
            failed = 1;
        } else
            printf("%s: %.6f\n", labels[k], outcomes[k].answer);
    }
    return Py_FinalizeEx() < 0 || failed;
}
