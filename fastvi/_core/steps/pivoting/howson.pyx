"""Lemke and Howson's method for games in mixed strategies, from one label after another.

The method is from Lemke and Howson, "Equilibrium points of bimatrix games" (1964). Its path for the missing
label k is the set of equilibria of the games in which k's player pays a fine t for every other strategy: see
Herings and Peeters, "Homotopy methods to compute equilibria in game theory" (2010). So it is a path of
Lemke's method, which path.pyx follows. For a large t that player picks k and the opponent a best response.
The path cannot go back there or leave the simplices, so it ends at an equilibrium.

The same holds for any number of players if all but one are fined, and for any affine f on simplices if all
are.

Most labels have long paths, but some nearly always have short ones: see Codenotti, De Rossi and Pagan, "An
experimental analysis of Lemke-Howson algorithm" (2008). So each path gets only so many pivots, and every
2^k-th gets 2^k times as many, in case all are long.
"""

from libc.math cimport INFINITY, fabs, isfinite, ldexp

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, clip, magnitude_bits, span
from fastvi._core.forms.form cimport Form
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.matrices.loaded cimport lines_of, stored_count
from fastvi._core.matrices.matrix cimport Visitor
from fastvi._core.matrices.mirrored cimport is_changing
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.steps.pivoting.path cimport COMPLETE, FAILED, UNDER_WAY, Path, PathStatus
from fastvi._core.steps.pivoting.players cimport Players
from fastvi._core.steps.pivoting.revised cimport RevisedTableau
from fastvi._core.steps.pivoting.tableau cimport is_reachable
from fastvi._core.vectors cimport clear, copy, noise

cdef enum:  # The figures of the history. The measure is the fine t.
    ATTEMPT = 1

cdef Index PATIENCE = 1 << 30  # The residual does not change along a path.
cdef Index PIVOTS_PER_PLAYER = 5  # that the shortest attempts get
# An iteration is one pivot at first. Then it gains one in every so many, so that limits on iterations which
# suit other methods leave room for the millions of pivots that a hard game may take.
cdef Index SINGLE_PIVOTS = 20_000, ITERATIONS_PER_GAIN = 256
cdef Index LABEL_STRIDE = 7919  # a prime, so that the attempts of each length begin at another label
cdef Index MOST_ENDS = 24  # If so many paths end without an answer that passes, rounding is the obstacle.
cdef int MOST_EXPONENT = 1000  # of a scale, which is then finite
cdef Index EXPONENT_OF_ONE = 1023  # as a double stores it


cdef class LemkeHowson(Step):
    """A step on the original of the `form` whose `players` these are. Its w moves only when a path ends.

    The tableau's unknowns are numbered as the players have them, and its strategies are probabilities.
    """

    cdef Form form
    cdef Model standard
    cdef Point end  # of a path, in the standard form
    cdef Players players
    cdef RevisedTableau T
    cdef Path path
    cdef Index most_pairs, most_entries
    cdef bint changing  # whether the values of M may be overwritten
    cdef bint readable, following
    cdef bint responds  # whether a player's costs depend only on the others, which makes a best response pure
    cdef Index first, label  # of the first path, and of the present one
    cdef Index iterations, attempts, ends, longest_path
    cdef Index* cursor  # by column, while N is filled
    cdef Index* cuts  # between the runs of one column
    cdef double* fines  # by pair
    # By value:
    cdef Index* members  # its strategies
    cdef Index* chosen  # one of them
    cdef Index* tally
    cdef double* least

    def __init__(self, Form form, Players players):
        self.form, self.standard, self.players = form, form.model, players
        self.changing = is_changing((<Affine>form.model.f).transposed)
        super().__init__(form.original, ("attempt",))
        self.T = RevisedTableau(self.most_pairs, self.most_entries + 3 * self.most_pairs)
        self.path, self.patience = Path(self.T), PATIENCE
        self.standard.workspace.raise_if_exhausted()

    cdef bint take_memory(self) noexcept nogil:
        cdef Index n = self.players.size + max(self.players.count, 2)
        self.most_pairs, self.most_entries = n, self.players.entries
        if self.changing or not self.players.count:
            self.most_entries = stored_count(lines_of((<Affine>self.standard.f).transposed))
        self.end = self.standard.claim_point()
        self.fines, self.least = self.model.workspace.claim(n), self.model.workspace.claim(n)
        self.members, self.chosen = self.claim_indices(n), self.claim_indices(n)
        self.cursor, self.cuts = self.claim_indices(n + 1), self.claim_indices(n + 1)
        self.tally = self.claim_indices(n)
        return Step.take_memory(self)

    cdef inline Index* claim_indices(self, Index count) noexcept nogil:
        return <Index*>self.model.workspace.claim(count)

    cdef bint load(self) noexcept nogil:
        """The `players` must have been loaded."""
        if not Step.load(self):
            return False
        cdef Index entries = self.most_entries + 3 * self.most_pairs
        return (
            self.T.make_room(self.most_pairs, entries, self.model.workspace)
            and self.path.take_memory(self.model.workspace)
        )

    cdef Outcome start(self) noexcept nogil:
        """The `players` must have read the present data."""
        cdef Index n = self.players.size + (self.players.count if self.players.implicit else 0)
        self.readable = self.players.count > 0 and n <= self.most_pairs
        self.readable &= self.players.entries <= self.most_entries
        self.following = False
        self.iterations = self.attempts = self.ends = 0
        if self.readable:
            self.T.resize(n)
            write_equations(self)
            normalise(self)
            self.path.reset()
            self.first = self.first_label()
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Index _
        if not self.readable:
            return STALLED
        self.iterations += 1
        for _ in range(1 + max(self.iterations - SINGLE_PIVOTS, 0) // ITERATIONS_PER_GAIN):
            self.pivot()
            if not self.cheap or self.ends >= MOST_ENDS:
                break
        return STALLED if self.ends >= MOST_ENDS else RUNNING

    cdef void pivot(self) noexcept nogil:
        """Take the next pivot of this path or of a new one. At an end, have the driver judge the answer."""
        cdef PathStatus status = UNDER_WAY if self.following else self.begin()
        if status == UNDER_WAY:
            status = FAILED if self.T.is_full() else self.path.follow()
        if status == FAILED:
            self.path.widen_ties()
        cdef double t = self.path.value[self.T.t]
        self.figures[MEASURE], self.figures[ATTEMPT] = t if isfinite(t) else INFINITY, self.attempts
        self.following = status == UNDER_WAY and self.path.pivots < self.longest_path
        self.cheap = not (status == COMPLETE and self.write_answer())
        self.ends += status != UNDER_WAY

    cdef void plan_attempt(self) noexcept nogil:
        """Set the next label and its pivots. Each number of pivots goes through the labels in turn, once.

        With more than two players a label has many paths, from the choices of the others, so they go on.
        """
        cdef Index share, turn, size = self.players.size
        while True:
            self.attempts += 1
            share = self.attempts & -self.attempts
            turn = self.attempts // (2 * share)
            self.label = (self.first + turn + (share - 1) * LABEL_STRIDE) % size
            if not self.players.is_value(self.label) and (turn < size or self.players.count > 2):
                break
        self.longest_path = PIVOTS_PER_PLAYER * self.players.count * share

    cdef PathStatus begin(self) noexcept nogil:
        """Start the path of the next label, with each player's chosen strategy and value in the basis."""
        self.plan_attempt()
        cdef Index i, responder = self.choose(), n = self.T.n
        cdef Index* player = self.players.player
        self.T.load()
        for i in range(n):
            self.fines[i] = player[i] != responder and player[i] != i and self.chosen[player[i]] != i
            self.path.choose_side(i, True)
            if player[i] == i:
                if self.T.held + 2 > self.T.most_held:
                    return FAILED
                self.T.fetch(self.chosen[i])
                self.T.pivot(i, self.chosen[i])
                self.T.fetch(i)
                self.T.pivot(self.chosen[i], i)
        clear(self.least, n)
        self.path.place_variables(self.least)  # The path finds the basic ones.
        return self.path.begin(self.fines)

    cdef Index choose(self) noexcept nogil:
        """Choose a strategy for each player, and return the one who is to give a best response, or -1."""
        cdef Index i, k, responder = -1, n = self.T.n
        cdef Index* player = self.players.player
        for i in range(n):
            if player[i] != i:
                continue
            k = <Index>((2 * fabs(noise(i, self.attempts)) - 1) * self.members[i])
            self.chosen[i] = self.strategies(i)[k]
            responder = i if i != player[self.label] and self.responds else responder
        self.chosen[player[self.label]] = self.label
        if responder >= 0:
            self.price_strategies(responder)
            for i in range(n):
                if player[i] == i and i != responder:
                    self.add_costs(self.chosen[i])
            self.chosen[responder] = self.cheapest(responder, self.fines)
        return responder

    cdef inline int* strategies(self, Index value) noexcept nogil:
        """Return a player's strategies, which are the rows of its value's column."""
        return self.T.rows + self.T.starts[value]

    cdef void price_strategies(self, Index value) noexcept nogil:
        """Write a player's constant costs into `fines`, where `add_costs` adds those due to a strategy."""
        cdef Index k
        cdef const int* own = self.strategies(value)
        for k in range(self.members[value]):
            self.fines[own[k]] = self.T.r[own[k]]

    cdef void add_costs(self, Index strategy) noexcept nogil:
        cdef Index k
        for k in range(self.T.starts[strategy], self.T.starts[strategy + 1]):
            self.fines[self.T.rows[k]] += self.T.values[k]

    cdef Index cheapest(self, Index value, const double* costs) noexcept nogil:
        cdef const int* own = self.strategies(value)
        cdef Index k, best = own[0]
        cdef double least = costs[best]
        for k in range(1, self.members[value]):
            if costs[own[k]] < least:
                best, least = own[k], costs[own[k]]
        return best

    cdef Index best_response(self, Index value, Index strategy) noexcept nogil:
        self.price_strategies(value)
        self.add_costs(strategy)
        return self.cheapest(value, self.fines)

    cdef Index first_label(self) noexcept nogil:
        """Return a strategy of a pure equilibrium of two players, whose path has no length, or else 0."""
        cdef Index i, k, reply, own = -1, other = -1
        if self.players.count != 2 or not self.responds:
            return 0
        for i in range(self.T.n):
            if self.players.is_value(i):
                own, other = (i, own) if own < 0 or self.members[i] < self.members[own] else (own, i)
        for k in range(self.members[own]):
            i = self.strategies(own)[k]
            reply = self.best_response(own, self.best_response(other, i))
            if self.fines[reply] == self.fines[i]:
                return i
        return 0

    cdef bint write_answer(self) noexcept nogil:
        """Bring the end of the path to the model's unknowns, or return false if it has no counterpart."""
        cdef Index i, value, n = self.standard.n, size = self.players.size
        cdef Index* player = self.players.player
        cdef double* values = self.least
        for i in range(size):
            if not is_reachable(self.path.value[i]):
                return False
        for i in range(size):
            self.end.x[i] = 0 if player[i] == i else max(self.path.value[i], 0.0) / self.players.weight[i]
        self.find_values()
        cdef bint usable = True
        for i in range(size):
            value = player[i]
            if value == i:
                self.end.x[i] = values[i]
            elif self.players.implicit:
                value = size + ((value - size) ^ 1)
                usable = usable and values[value] > 0 and is_reachable(1 / values[value])
                self.end.x[i] /= values[value] if usable else 1.0
        self.standard.domain.project(self.end.x, self.end.x, span(0, n))
        if usable:
            copy(self.end.x, self.w.x, self.model.n + self.model.m)
            self.form.recover(&self.end, &self.w)
            self.model.evaluate(&self.w)
        return usable

    cdef void find_values(self) noexcept nogil:
        """Into `least`, each from the equation that has the smallest terms among the strategies in use."""
        cdef Index i, n = self.standard.n
        cdef double constant
        cdef const double* q = &(<Affine>self.standard.f).q[0]
        cdef double* terms = self.fines
        cdef double* products = self.T.spare[0]
        clear(terms, n)
        clear(products, n)
        (<Affine>self.standard.f).transposed.add_magnitude(True, self.end.x, terms)
        (<Affine>self.standard.f).transposed.add_transposed(1.0, self.end.x, products, span(0, n))
        for i in range(n):
            if not self.players.is_value(i):
                constant = 0.0 if self.players.implicit else q[i]
                products[i] = -(products[i] + constant) / self.players.charge[i]
                terms[i] = (terms[i] + fabs(constant)) / fabs(self.players.charge[i])
                terms[i] = terms[i] if self.end.x[i] > 0 else INFINITY
        for i in range(self.T.n):
            if self.players.is_value(i):
                self.least[i] = products[self.cheapest(i, terms)]


# Filling the tableau. A strategy's s is its cost less the value, and a value's s is the sum less one.

cdef inline void append(LemkeHowson self, Index row, Index col, double value) noexcept nogil:
    self.T.rows[self.cursor[col]], self.T.values[self.cursor[col]] = row, value
    self.cursor[col] += 1


cdef void append_cost(LemkeHowson self, Index j, Index i, double value) noexcept nogil:
    if value != 0 and not self.players.is_value(i):
        if not self.players.is_value(j):
            value /= fabs(self.players.charge[i]) * self.players.weight[j]
            append(self, i, j, value)


cdef void append_dense_costs(LemkeHowson self) noexcept nogil:
    """The place that each column keeps for its sum lets the loop write an entry before it tests it."""
    cdef Index i, j, k, n = self.standard.n, step = self.players.row_step
    cdef double factor
    cdef const double* column
    cdef int* rows = self.T.rows
    cdef double* costs = self.T.values
    cdef double* scales = self.fines
    cdef Index* plays = self.tally  # whether each unknown is a strategy
    for i in range(n):
        plays[i] = not self.players.is_value(i)
        scales[i] = 1 / fabs(self.players.charge[i]) if plays[i] else 0.0
    for j in range(n):
        if not plays[j]:
            continue
        column, k = self.players.dense + j * self.players.column_step, self.cursor[j]
        factor = 1 / self.players.weight[j]
        for i in range(n):
            rows[k], costs[k] = i, column[i * step] * scales[i] * factor
            k += plays[i] & (column[i * step] != 0)
        self.cursor[j] = k


cdef void write_equations(LemkeHowson self) noexcept nogil:
    """Each strategy's column ends with the entry of its sum. The constant costs make one more column."""
    cdef Index i, length, n = self.T.n
    cdef Index* player = self.players.player
    cdef const double* q = &(<Affine>self.standard.f).q[0]
    for i in range(n):
        self.members[i] = 0
    for i in range(n):
        self.members[player[i]] += player[i] != i
    self.T.starts[0] = self.cursor[0] = 0
    for i in range(n):
        length = self.members[i] if player[i] == i else self.players.lengths[i] + 1
        self.T.starts[i + 1] = self.cursor[i + 1] = self.cursor[i] + length
        self.T.lower[i], self.T.upper[i] = -INFINITY if player[i] == i else 0.0, INFINITY
    if self.players.dense != NULL:
        append_dense_costs(self)
    else:
        (<Affine>self.standard.f).transposed.visit(<Visitor>append_cost, <void*>self)
    for i in range(n):
        if player[i] != i:
            append(self, player[i], i, 1.0)
            append(self, i, player[i], -1.0)
            if not self.players.implicit and q[i] != 0:
                append(self, i, n, q[i] / fabs(self.players.charge[i]))
    self.T.starts[n + 1] = self.cursor[n]


cdef inline Index end_of_costs(LemkeHowson self, Index j) noexcept nogil:
    if j == self.T.n:
        return self.T.starts[j + 1]
    return self.T.starts[j] if self.players.is_value(j) else self.T.starts[j + 1] - 1


cdef inline Index end_of_run(LemkeHowson self, Index k, Index end) noexcept nogil:
    """Return the first entry after k that is another player's. Most columns have only one or a few runs."""
    cdef Index value = self.players.player[self.T.rows[k]]
    while k < end and self.players.player[self.T.rows[k]] == value:
        k += 1
    return k


cdef void remove_offsets(LemkeHowson self, Index j) noexcept nogil:
    """Take from a player's costs in this column the one that is nearest zero, which changes no choice.

    Differences then keep their digits beside a large common part, and a zero stays a zero.
    """
    cdef Index k, run, value, runs = 0, start = self.T.starts[j], end = end_of_costs(self, j)
    cdef double least
    cdef Index* cuts = self.cuts
    cdef double* costs = self.T.values
    cuts[0] = start
    while cuts[runs] < end:
        value = self.players.player[self.T.rows[cuts[runs]]]
        self.tally[value], self.least[value] = 0, INFINITY
        cuts[runs + 1] = end_of_run(self, cuts[runs], end)
        runs += 1
    for run in range(runs):
        value = self.players.player[self.T.rows[cuts[run]]]
        least = self.least[value]
        for k in range(cuts[run], cuts[run + 1]):
            least = costs[k] if fabs(costs[k]) < fabs(least) else least
        self.tally[value], self.least[value] = self.tally[value] + cuts[run + 1] - cuts[run], least
    for run in range(runs):
        value = self.players.player[self.T.rows[cuts[run]]]
        least = self.least[value] if self.tally[value] == self.members[value] else 0.0
        subtract_and_count(self, costs + cuts[run], cuts[run + 1] - cuts[run], least, value, j)


cdef inline void subtract_and_count(
    LemkeHowson self, double* costs, Index length, double offset, Index value, Index j
) noexcept nogil:
    """Add up the exponents of what is left of a run, in `chosen`, and their number in `cursor`."""
    cdef Index k, exponents = 0, count = 0
    for k in range(length):
        costs[k] -= offset
        exponents, count = exponents + (magnitude_bits(costs[k]) >> 52), count + (costs[k] != 0)
    self.chosen[value] += exponents - EXPONENT_OF_ONE * count
    self.cursor[value] += count
    if count and j < self.T.n and value == self.players.player[j]:
        self.responds = False


cdef void normalise(LemkeHowson self) noexcept nogil:
    """Bring the geometric mean of each player's costs near one, by a power of two, which keeps ties exact."""
    cdef Index i, j, k, n = self.T.n
    cdef double mean
    cdef const Index* player = self.players.player
    cdef const int* rows = self.T.rows
    cdef double* costs = self.T.values
    cdef double* scales = self.fines
    self.responds = True
    for i in range(n):
        self.chosen[i] = self.cursor[i] = 0
    for j in range(n + 1):
        remove_offsets(self, j)
    for i in range(n):
        mean = self.chosen[player[i]] / <double>max(self.cursor[player[i]], 1)
        scales[i] = ldexp(1.0, -<int>clip(mean, -MOST_EXPONENT, MOST_EXPONENT))
        self.T.r[i] = -1.0 if player[i] == i else 0.0
    for j in range(n + 1):
        for k in range(self.T.starts[j], end_of_costs(self, j)):
            costs[k] *= scales[rows[k]]
    for k in range(self.T.starts[n], self.T.starts[n + 1]):
        self.T.r[rows[k]] = costs[k]
