"""The linear system as the Newton-type steps see it: factor with a shift, and solve to a tolerance.

A `Kkt` (see kkt.pyx) factors the matrix in one of several ways, most of them without pivoting. That is safe
only if the shift is positive, so `factor` adds a small regularisation to the caller's shift, and `solve`
removes its effect by iterative refinement. A step uses the two like this:

    system.d[i] = ...                                       # the shift; infinity removes unknown i
    if system.factor(REGULARISATION):
        report = system.solve(v, tolerance, refinements)    # v is the right side, and then the solution

Refinement minimises the residual over all corrections so far. This is the method GCR of Eisenstat, Elman and
Schultz, "Variational iterative methods for nonsymmetric systems of linear equations" (1983). Unlike plain
refinement, it also converges where the regularisation is not small beside a few singular values.

All norms are those of the equilibrated system (see scaling.pyx), so that they do not depend on units.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from fastvi._core.linalg.scaling cimport equilibrate
from fastvi._core.operators.operator cimport Affine
from fastvi._core.vectors cimport (
    add_scaled, axpy, clear, copy, inner, noise, norm_inf, rescale, square, subtract,
)

# The usual regularisation, relative to the weights. It is far enough above rounding to keep the signs of the
# pivots, and small enough for a few refinements to remove.
REGULARISATION = 1e-10

cdef double KEPT = 1e-5  # This share of the regularisation stays, so that singular systems have an answer.
cdef double USELESS = 0.9  # A refinement that leaves more of the residual than this is the last.
ILL_CONDITIONED = 1e9  # With this norm of the equilibrated inverse, half the digits are at risk.
SENSITIVE = 1e7  # This is the same for Skeel's condition, of which a random force shows a part.
cdef double CARRIED = 0.1  # If the regularisation resists this share of a force, the matrix itself may not.
cdef double UNLUCKY = 1e-4  # A random force may have this little of the worst direction in it.


cdef class LinearSystem:
    def __init__(self, Kkt kkt):
        self.kkt = kkt
        if not self.take_memory(kkt.workspace):
            kkt.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        cdef Index k
        self.size = self.kkt.n + self.kkt.m
        self.d, self.residual = workspace.claim(self.size), workspace.claim(self.size)
        for k in range(MOST_REFINEMENTS):  # Pages that are never written cost nothing.
            self.moves[k] = workspace.claim_uncleared(self.size)
            self.effects[k] = workspace.claim_uncleared(self.size)
        return not workspace.exhausted

    cdef void unload(self) noexcept nogil:
        """The matrices have been replaced by those of another problem."""
        self.unloaded, self.unusable, self.scaled = True, False, False
        self.discard_factor()

    cdef bint load(self, Workspace workspace) noexcept nogil:
        """Follow the matrices, unless that has been done, and say whether the system can be used."""
        if self.unloaded and not self.unusable:
            self.unloaded = self.unusable = not (self.kkt.resize(workspace) and self.take_memory(workspace))
        return not self.unloaded

    # The matrix and its factor

    cdef void scale(self, Model model, const double* f) noexcept nogil:
        """Choose the weights from the matrices, the model's limits and a typical value of f."""
        equilibrate(self.kkt.transposed, model, f, self.kkt.weights, self.residual)
        self.scaled = True
        self.discard_factor()

    cdef void refresh(self) noexcept nogil:
        """Take in the values of J, which have been changed in place."""
        if not self.unloaded:
            self.kkt.refresh()
        self.discard_factor()

    cdef void forget(self) noexcept nogil:
        """Drop the weights and the factor, so that what follows does not depend on what went before."""
        self.scaled = False
        self.discard_factor()
        if not self.unloaded:
            self.kkt.forget()

    cdef void discard_factor(self) noexcept nogil:
        self.factored, self.examined, self.client, self.version = False, False, NO_CLIENT, self.version + 1

    cdef bint factor(self, double regularisation) noexcept nogil:
        """Factor with the shift d + regularisation * weights, and return whether that has succeeded."""
        self.discard_factor()
        self.regularisation = regularisation
        add_scaled(self.d, regularisation, NULL, self.kkt.weights, self.residual, self.size)
        self.factored = self.kkt.factor(self.residual)
        return self.factored

    cdef bint has_factor(self) noexcept nogil:
        return self.factored

    cdef Index new_client(self) noexcept nogil:
        """Return a number by which one caller identifies itself to the next two methods."""
        self.clients += 1
        return self.clients

    cdef bint ensure_factor(self, Index client, double regularisation) noexcept nogil:
        """Factor, unless the present factor was made for this client and is still good."""
        if self.client != client and self.factor(regularisation):
            self.client = client
        return self.client == client

    cdef void note_new_shift(self, Index client) noexcept nogil:
        """The client's shift has changed, so its next `ensure_factor` must factor."""
        if self.client == client:
            self.client = NO_CLIENT

    # Solving

    cdef SolveReport solve(self, double* v, double tolerance, Index refinements) noexcept nogil:
        """Replace the right side v by the solution, and refine it until the residual is within `tolerance`.

        `refinements` limits the further solves. If it is zero, the residual is not even computed.
        """
        return self.solve_either_way(False, v, tolerance, refinements)

    cdef SolveReport solve_transposed(self, double* v, double tolerance, Index refinements) noexcept nogil:
        """Do the same for the transposed matrix, from the same factor."""
        return self.solve_either_way(True, v, tolerance, refinements)

    cdef SolveReport solve_either_way(
        self, bint transpose, double* v, double tolerance, Index refinements
    ) noexcept nogil:
        cdef Index i
        if not self.factored:
            return SolveReport(NO_FACTOR, NAN, 1.0)
        if refinements == 0:
            self.apply_factor(transpose, v)
            return SolveReport(UNMEASURED, NAN, 1.0)
        for i in range(self.size):
            self.residual[i] = v[i] if self.d[i] < INFINITY else 0.0
        self.apply_factor(transpose, v)
        self.multiply(transpose, v, self.effects[0])
        subtract(self.residual, self.effects[0], self.residual, self.size)
        cdef double error = self.norm(self.residual)
        cdef double advice = self.advise(v) if error > tolerance else 1.0
        error = self.refine(transpose, v, error, tolerance, refinements)
        return SolveReport(WITHIN_TOLERANCE if error <= tolerance else ABOVE_TOLERANCE, error, advice)

    cdef void apply_factor(self, bint transpose, double* v) noexcept nogil:
        if transpose:
            self.kkt.solve_transposed(v)
        else:
            self.kkt.solve(v)

    cdef double refine(
        self, bint transpose, double* v, double error, double tolerance, Index refinements
    ) noexcept nogil:
        """Improve v, whose residual is in `residual` and has the norm `error`. Return the new norm."""
        cdef Index i, k, size = self.size
        cdef double share, after
        cdef const double* weights = self.kkt.weights
        for k in range(min(refinements, MOST_REFINEMENTS)):
            if not error > tolerance:
                break
            copy(self.residual, self.moves[k], size)
            self.apply_factor(transpose, self.moves[k])
            self.multiply(transpose, self.moves[k], self.effects[k])
            for i in range(k):
                share = inner(self.effects[k], self.effects[i], weights, size)
                axpy(-share, self.effects[i], self.effects[k], size)
                axpy(-share, self.moves[i], self.moves[k], size)
            share = 1 / self.norm(self.effects[k])
            if not 0 < share < INFINITY:
                break
            rescale(self.effects[k], share, self.effects[k], size)
            rescale(self.moves[k], share, self.moves[k], size)
            share = inner(self.residual, self.effects[k], weights, size)
            axpy(-share, self.effects[k], self.residual, size)
            after = self.norm(self.residual)
            if not after < USELESS * error:
                break
            axpy(share, self.moves[k], v, size)
            error = after
        return error

    cdef void multiply(self, bint transpose, const double* v, double* out) noexcept nogil:
        """Multiply by the shifted matrix, with only the share of the regularisation that stays."""
        cdef Index i, n = self.kkt.n
        cdef double term, kept = KEPT * self.regularisation
        cdef const double* weights = self.kkt.weights
        if transpose:
            self.kkt.multiply_transposed(v, out)
        else:
            self.kkt.multiply(v, out)
        for i in range(self.size):
            term = (self.d[i] + kept * weights[i]) * v[i]
            out[i] = out[i] + (term if i < n else -term) if self.d[i] < INFINITY else 0.0

    cdef double advise(self, const double* v) noexcept nogil:
        """Return the factor on the regularisation that would make its error as large as rounding's."""
        cdef Index i, n = self.kkt.n
        cdef double term, bias = 0, rounding = 0
        cdef const double* weights = self.kkt.weights
        for i in range(self.size):
            term = (1 - KEPT) * self.regularisation * weights[i] * (v[i] if i < n else -v[i])
            bias += term * term / weights[i]
            rounding += (self.residual[i] - term) * (self.residual[i] - term) / weights[i]
        return sqrt(sqrt(rounding / bias)) if 0 < bias < INFINITY and rounding < INFINITY else 1.0

    cdef double norm(self, const double* force) noexcept nogil:
        """Return the norm of a right side or of a residual."""
        return sqrt(square(force, self.kkt.weights, self.size))

    cdef double move_norm(self, const double* v) noexcept nogil:
        """Return the norm of a solution."""
        cdef Index i
        cdef double total = 0
        for i in range(self.size):
            total += self.kkt.weights[i] * v[i] * v[i]
        return sqrt(total)

    cdef double unregularised_error(self, SolveReport report, const double* v) noexcept nogil:
        """Bound the residual of the solution v in the system that has no regularisation at all."""
        return report.error + KEPT * self.regularisation * self.move_norm(v)

    # Estimates of the condition

    cdef bint is_nearly_singular(self) noexcept nogil:
        """Whether some force moves x so far that rounding may cost half its digits. This needs a factor.

        A random force shows whether that is possible, and a step of inverse iteration whether it is so.
        """
        cdef Index i
        cdef double most = min(ILL_CONDITIONED, CARRIED / self.regularisation)
        if not self.factored:
            return False
        if not self.examined:
            for i in range(self.kkt.n):
                self.residual[i] = noise(i, 0)
            self.examined, self.nearly_singular = True, False
            if not self.amplify(self.residual) < UNLUCKY * most:
                self.nearly_singular = not self.amplify(self.residual) < most
        return self.nearly_singular

    cdef bint is_sensitive(self, Model model, const double* w) noexcept nogil:
        """Whether changes in the last digits of each equation's terms at w move x's terms by half of theirs.

        This is Skeel's condition, "Scaling for numerical stability in Gaussian elimination" (1979). Unlike
        the norm of the inverse it does not depend on the weights, which one equation's units can spoil.
        """
        cdef Index i, seed, n = self.kkt.n
        cdef double* move = self.residual
        cdef double* own = self.effects[0]
        cdef double* terms = self.effects[1]
        cdef double* moved = self.effects[2]
        self.terms_of_x(model, w, own)
        for i in range(self.size):
            move[i] = fabs(w[i])
            terms[i] = own[i] + fabs((<Affine>model.f).q[i]) if i < n else 0.0
        model.add_column_magnitudes(move + n, terms)
        for seed in range(2):
            for i in range(self.size):
                move[i] = terms[i] * noise(i, seed)
            self.kkt.solve(move)
            self.terms_of_x(model, move, moved)
            for i in range(self.size):
                if moved[i] > SENSITIVE * own[i] > 0:
                    return True
        return False

    cdef void terms_of_x(self, Model model, const double* x, double* out) noexcept nogil:
        """Write abs(J) abs(x) into `out`, followed by abs(K) abs(x)."""
        cdef Index i
        for i in range(model.n):
            self.moves[0][i] = fabs(x[i])
        clear(out, self.size)
        self.kkt.transposed.add_magnitude(True, self.moves[0], out)
        model.add_row_magnitudes(self.moves[0], out + model.n)

    cdef double amplify(self, double* v) noexcept nogil:
        """Replace a force on x by the move that it causes, both equilibrated, and return their ratio."""
        cdef Index i, n = self.kkt.n
        cdef double size = norm_inf(v, n)
        for i in range(n):
            v[i] *= sqrt(self.kkt.weights[i]) / size
        clear(v + n, self.kkt.m)
        self.kkt.solve(v)
        for i in range(n):
            v[i] *= sqrt(self.kkt.weights[i])
        return norm_inf(v, n)


def factor_and_refine(
    LinearSystem system, const double[::1] d, double[::1] v, double regularisation, double tolerance,
    Index refinements, bint transpose=False,
):
    """For tests: factor with the shift d, solve in place, and return the report as a dictionary."""
    if not d.shape[0] == v.shape[0] == system.size:
        raise ValueError(f"d and v must have length {system.size}")
    system.refresh()
    copy(&d[0], system.d, system.size)
    system.factor(regularisation)
    cdef SolveReport report
    if transpose:
        report = system.solve_transposed(&v[0], tolerance, refinements)
    else:
        report = system.solve(&v[0], tolerance, refinements)
    system.kkt.control.reraise()
    status = ("within tolerance", "above tolerance", "unmeasured", "no factor")[<int>report.status]
    return {"status": status, "error": report.error, "advice": report.advice}
