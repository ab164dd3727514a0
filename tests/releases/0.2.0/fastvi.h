/* fastvi's C interface, for C99 and C++. The manual is docs/guide/embedding.md.
 *
 * fastvi_import() fetches a table of functions from the running Python interpreter, with nothing linked.
 * A program that has no interpreter links libfastvi and calls fastvi_start(): see fastvi_host.h.
 * Only create, borrow, reserve and destroy take the GIL. The others may be called from any thread, with or
 * without the GIL, for as long as the interpreter lives. Nor do they allocate, except for a loaded problem
 * beyond its handle's capacity, and for a sparse factor with pivoting that outgrows its prediction eightfold.
 *
 * Later versions only append: functions to the table, codes to the list, and fields to the structures
 * that begin with `size`. Set `size` to the structure's sizeof and zero the rest, as FASTVI_INIT does.
 * A field that is zero or NULL has its default.
 *
 * Define FASTVI_NO_IMPORT in files that only use a table. They then need no Python headers.
 */
#ifndef FASTVI_H
#define FASTVI_H

#ifndef FASTVI_NO_IMPORT
#include <Python.h>
#endif
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FASTVI_API_VERSION 2

#define FASTVI_INIT(pointer) \
    ((void)memset((pointer), 0, sizeof *(pointer)), (void)((pointer)->size = sizeof *(pointer)))

enum {
    FASTVI_OK = 0, /* from a solve: solved */

    /* Positive: a solve ran, and ended without a solution. Its best point can be read. */
    FASTVI_MAX_ITER = 1,
    FASTVI_TIME_LIMIT = 2,
    FASTVI_STALLED = 3,
    FASTVI_DIVERGED = 4,
    FASTVI_EVALUATION_ERROR = 5,

    /* Negative: the call was refused, and has changed nothing. */
    FASTVI_NULL_ARGUMENT = -1,
    FASTVI_INVALID = -2,
    FASTVI_NOT_FINITE = -3,
    FASTVI_EMPTY_SET = -4,
    FASTVI_NOT_UPDATABLE = -5,
    FASTVI_BUSY = -6,
    FASTVI_NO_RESULT = -7,
    FASTVI_STRUCT_SIZE = -8,
    FASTVI_NO_MEMORY = -9,
    FASTVI_NO_INTERPRETER = -10,
    FASTVI_PYTHON_ERROR = -11,
    FASTVI_NO_PROBLEM = -12
};

/* Flags for create and borrow. A loaded problem needs neither. */
enum {
    FASTVI_CHANGING_M = 1,   /* update may replace M's values */
    FASTVI_CHANGING_ROWS = 2 /* and those of A_eq and A_ub */
};

typedef struct fastvi_solver fastvi_solver;

/* Writes f(x), or the Jacobian's values, to out. Non-zero means that there is no value at this x.
 * f must write all n entries, zeros included: one that it leaves unwritten also means no value.
 * For a Jacobian, out arrives filled with zeros. */
typedef int (*fastvi_function)(int64_t n, const double *x, double *out, void *data);

/* A matrix with n columns: row-major if indptr is NULL, and otherwise CSR, counted from zero,
 * with the indices of each row increasing. */
typedef struct fastvi_matrix {
    const double *values;
    const int64_t *indptr;
    const int64_t *indices;
} fastvi_matrix;

/* Find x in its cones, with lower <= x <= upper, A_eq x = b_eq and A_ub x <= b_ub, such that
 * (x' - x) . f(x) >= 0 for every such x'. Give either M and q, for f(x) = Mx + q, or f.
 * All arrays are copied.
 *
 * Cone k is norm(v[1:]) <= cone_slopes[k] * v[0], with v[0] >= 0, where v is the cone_sizes[k] variables from
 * x[cone_starts[k]] on. The cones must be in order without overlap, and their variables have no bounds. */
typedef struct fastvi_problem {
    size_t size;
    int64_t n;
    fastvi_matrix M;
    const double *q;
    fastvi_function f;
    fastvi_function jac;        /* optional; fills the entries of jac_sparsity, or else n by n, row-major */
    fastvi_matrix jac_sparsity; /* optional; CSR, and its values are not read */
    void *data;                 /* passed to f and jac; must outlive the solver */
    const double *lower;        /* NULL for no bounds; entries may be infinite */
    const double *upper;
    int64_t m_eq;
    fastvi_matrix A_eq;
    const double *b_eq;
    int64_t m_ub;
    fastvi_matrix A_ub;
    const double *b_ub;         /* an entry may be +INFINITY, for no limit */
    int64_t cones;
    const int64_t *cone_starts;
    const int64_t *cone_sizes;
    const double *cone_slopes; /* NULL for ones */
} fastvi_problem;

/* As for fastvi.solve. The limits hold for each solve. */
typedef struct fastvi_options {
    size_t size;
    const char *method;
    double tol;
    double time_limit; /* seconds */
    int64_t max_iter;
    int64_t threads;
    uint64_t flags;
} fastvi_options;

/* New data. What is NULL stays as it is. */
typedef struct fastvi_data {
    size_t size;
    const double *q;
    const double *b_eq;
    const double *b_ub; /* an entry may be +INFINITY, whatever it was before */
    const double *lower;
    const double *upper;
    const double *M; /* its values: row-major if M is dense, and otherwise in CSR order */
    const double *A_eq; /* in the same way */
    const double *A_ub;
    const double *mu; /* of a contact problem. In its local form, q is its q and M is its W. */
} fastvi_data;

typedef struct fastvi_shape {
    size_t size;
    int64_t n;
    int64_t m_eq;
    int64_t m_ub;
    int64_t M_entries; /* that update reads; zero if M cannot be updated */
    int64_t A_eq_entries; /* in the same way */
    int64_t A_ub_entries;
} fastvi_shape;

typedef struct fastvi_info {
    size_t size;
    int64_t status;  /* what the solve returned */
    double residual; /* unscaled, as Result.residual */
    int64_t nit;
    int64_t nfev;
} fastvi_info;

/* Contact with Coulomb friction. x is the reactions r, contact after contact, each as (normal, tangential...).
 * Give W and q for the local form, u = W r + q. Or give dofs, M, H and f for the global form, M v = H r + f and
 * u = H'v + w. Without a tol, a solve succeeds only if FCLIB's error is at most 1e-8. All arrays are copied. */
typedef struct fastvi_contact {
    size_t size;
    int64_t contacts;  /* may be zero */
    int64_t dimension; /* 2 or 3 */
    const double *mu;  /* one for each contact */
    fastvi_matrix W;
    const double *q;
    int64_t dofs;
    fastvi_matrix M; /* positive definite; if it has entries on one side of its diagonal only, it is mirrored */
    fastvi_matrix H; /* dofs rows, and contacts * dimension columns */
    const double *f;
    const double *w; /* NULL for zeros */
    int64_t relaxed; /* non-zero for the convex relaxation */
} fastvi_contact;

/* The largest problem that a handle is to load and solve without allocating. It takes larger ones too. */
typedef struct fastvi_capacity {
    size_t size;
    int64_t n;
    int64_t m;       /* m_eq + m_ub, or the dofs of a contact problem */
    /* That all the matrices store together; a dense matrix stores all of its own. A fastvi_problem's cone of
     * size s counts as s * min(s, 24) more. */
    int64_t entries;
    /* Of a factor of the Newton system, which has n + m rows and columns. Zero allows a full factor up to
     * 1,500 rows, and beyond that 1,500 squared or 40 * (entries + n + m), whichever is more. */
    int64_t factor_entries;
} fastvi_capacity;

typedef struct fastvi_api {
    int64_t version; /* of the installed fastvi */

    /* What a code means, as a constant string. */
    const char *(*message)(int code);
    /* The cause of this handle's last refusal other than FASTVI_BUSY, naming the argument. It is also
     * constant, except that the cause of a refused load lasts only until the next load or destroy.
     * A solve that succeeds empties it, unless it has to say that the problem is ill-conditioned. */
    const char *(*detail)(const fastvi_solver *solver);

    /* These three take the GIL if the caller does not hold it. On failure *solver is NULL, and the cause is
     * in `why`, cut to why_size bytes with its terminator. `options` and `why` may be NULL. */
    int (*create)(const fastvi_problem *problem, const fastvi_options *options, fastvi_solver **solver,
                  char *why, size_t why_size);
    /* `object` is a PyObject *: a fastvi.Solver. The handle keeps it alive, and shares its data and start. */
    int (*borrow)(void *object, uint64_t flags, fastvi_solver **solver, char *why, size_t why_size);
    /* For handles of any kind. Destroying NULL does nothing. */
    int (*destroy)(fastvi_solver *solver);

    int (*shape)(fastvi_solver *solver, fastvi_shape *shape);
    /* Copies all of the data, or none. */
    int (*update)(fastvi_solver *solver, const fastvi_data *data);
    /* Starts from the last answer that was of use. */
    int (*solve)(fastvi_solver *solver);
    /* y and z may be NULL, for zeros. */
    int (*solve_from)(fastvi_solver *solver, const double *x, const double *y, const double *z);
    /* Makes the next solve a cold one. */
    int (*reset)(fastvi_solver *solver);
    /* Copies out the answer of this handle's last solve. Any of the four may be NULL. */
    int (*result)(fastvi_solver *solver, double *x, double *y, double *z, fastvi_info *info);

    /* out = the point of the set nearest to v. `out` may be v itself, but may overlap nothing otherwise. */
    int (*project_box)(int64_t n, const double *v, const double *lower, const double *upper, double *out);
    int (*project_orthant)(int64_t n, const double *v, double *out);
    int (*project_simplex)(int64_t n, const double *v, double total, double *out);
    int (*project_simplices)(int64_t count, const double *v, const int64_t *sizes, const double *totals,
                             double *out);
    int (*project_ball)(int64_t n, const double *v, const double *center, double radius, double *out);
    int (*project_cone)(int64_t n, const double *v, double slope, double *out);

    /* From version 2 on. */

    /* Makes a handle that holds no problem yet. It takes the GIL. `capacity` may be NULL. */
    int (*reserve)(const fastvi_capacity *capacity, const fastvi_options *options, fastvi_solver **solver,
                   char *why, size_t why_size);
    /* Gives a handle from reserve another problem, of any size and pattern, with M and q; n may be zero.
     * The next solve is a cold one, unless it is solve_from. A refusal leaves the earlier problem in place. */
    int (*load)(fastvi_solver *solver, const fastvi_problem *problem);
    /* The same for a contact problem. But a fault of M that only its factor shows leaves the handle empty. */
    int (*load_contact)(fastvi_solver *solver, const fastvi_contact *contact);
    /* The velocities and FCLIB's error that the last solve's reactions give with the present data. Any of the
     * three may be NULL. v has an entry for each of the dofs, and is not written in the local form. */
    int (*velocities)(fastvi_solver *solver, double *u, double *v, double *error);
} fastvi_api;

#ifndef FASTVI_LINKAGE
#define FASTVI_LINKAGE
#endif

/* In libfastvi. Starts Python, or joins the one that is running, and returns the table. On failure it returns
 * NULL, with the cause in `why`, which may be NULL. Any thread may call it, and more than once. */
FASTVI_LINKAGE const fastvi_api *fastvi_start(char *why, size_t why_size);
/* The same, but it also fails if the table is older than this version. */
FASTVI_LINKAGE const fastvi_api *fastvi_start_version(int64_t version, char *why, size_t why_size);
#define fastvi_start(why, why_size) fastvi_start_version(FASTVI_API_VERSION, why, why_size)

#ifndef FASTVI_NO_IMPORT

/* The table, if it has at least this version; otherwise NULL, with a Python exception set. Needs the GIL. */
static inline const fastvi_api *fastvi_import_version(int64_t version) {
    const fastvi_api *api;
    PyObject *capsule, *module = PyImport_ImportModule("fastvi.capi");
    if (module == NULL) return NULL;
    capsule = PyObject_GetAttrString(module, "_table");
    Py_DECREF(module);
    if (capsule == NULL) return NULL;
    api = (const fastvi_api *)PyCapsule_GetPointer(capsule, "fastvi.capi._table");
    Py_DECREF(capsule);
    if (api != NULL && api->version < version) {
        PyErr_Format(PyExc_ImportError,
                     "this code needs version %lld of fastvi's C interface, but the installed fastvi has "
                     "version %lld; upgrade fastvi",
                     (long long)version, (long long)api->version);
        return NULL;
    }
    return api;
}

/* The same, for the version of this header. */
static inline const fastvi_api *fastvi_import(void) { return fastvi_import_version(FASTVI_API_VERSION); }

#endif

#ifdef __cplusplus
}
#endif

#endif
