"""A first round of the minimum degree order, which takes many vertices with few neighbours at once.

Most variables of a linear programme lie in two or three rows. Taken one at a time, each would have the whole
of its rows read again. Vertices that are not neighbours can go together instead, as in Liu, "Modification of
the minimum-degree algorithm by multiple elimination" (1985), and leave a much smaller graph to be ordered.
"""

from fastvi._core.base cimport Index
from fastvi._core.factors.sparse.ordering cimport minimum_degree
from fastvi._core.linalg.arena cimport borrow_ints

cdef enum:
    UNDECIDED = -2
    TAKEN = -1

cdef Index MOST_NEIGHBOURS = 4  # With more, the choice begins to matter for the fill.
cdef double LEAST_SHARE = 0.2  # of the vertices; a smaller round does not repay the copy of the graph


cdef Index choose(Graph graph, int* numbers, int* order) noexcept nogil:
    """List the vertices to take, those with fewer neighbours first. Number the rest, and count the list."""
    cdef Index i, k, degree, count = 0, rest = 0
    for i in range(graph.size):
        numbers[i] = UNDECIDED
    for degree in range(MOST_NEIGHBOURS + 1):
        for i in range(graph.size):
            if graph.starts[i + 1] - graph.starts[i] == degree and numbers[i] == UNDECIDED:
                numbers[i], order[count] = TAKEN, i
                count += 1
                for k in range(graph.starts[i], graph.starts[i + 1]):
                    numbers[graph.neighbours[k]] = 0
    for i in range(graph.size):
        if numbers[i] != TAKEN:
            numbers[i], order[count + rest] = rest, i
            rest += 1
    return count


cdef void join_neighbours(
    Graph graph, const int* numbers, const int* kept, int* seen, Graph out
) noexcept nogil:
    """Write the graph of the kept vertices, in which those that shared a taken one are neighbours."""
    cdef Index i, j, k, beyond, place = 0
    cdef int vertex
    for i in range(out.size):
        seen[i] = -1
    for i in range(out.size):
        out.starts[i], seen[i] = place, i
        for k in range(graph.starts[kept[i]], graph.starts[kept[i] + 1]):
            j = graph.neighbours[k]
            if numbers[j] != TAKEN:
                vertex = out.neighbours[place] = numbers[j]
                place, seen[vertex] = place + (seen[vertex] != i), i
                continue
            for beyond in range(graph.starts[j], graph.starts[j + 1]):
                vertex = out.neighbours[place] = numbers[graph.neighbours[beyond]]
                place, seen[vertex] = place + (seen[vertex] != i), i
    out.starts[out.size] = place


cdef bint order_after_first_round(
    Graph graph, double most_work, int* order, double* work, Arena arena, Control control
) noexcept nogil:
    """This stands in for `minimum_degree`. The work of the first round is too little to count."""
    cdef Index i, room = graph.starts[graph.size] + 1, mark = arena.mark()
    cdef int* numbers = borrow_ints(arena, 2 * graph.size)
    if arena.exhausted:
        return False
    cdef Index count = choose(graph, numbers, order)
    # With fewer edges than vertices the graph is about a forest, which only the plain order leaves unfilled.
    if count < LEAST_SHARE * graph.size or graph.starts[graph.size] < 2 * graph.size:
        arena.give_back(mark)
        return minimum_degree(graph, most_work, order, work, arena, control)
    for i in range(count):
        room += (graph.starts[order[i] + 1] - graph.starts[order[i]]) * (MOST_NEIGHBOURS - 2)
    cdef Graph rest = Graph(graph.size - count, NULL, borrow_ints(arena, room))
    rest.starts = <Index*>arena.borrow(rest.size + 1, sizeof(Index))
    cdef int* later = numbers + graph.size
    cdef bint finished = not arena.exhausted
    if finished:
        join_neighbours(graph, numbers, order + count, later, rest)
        finished = minimum_degree(rest, most_work, later, work, arena, control)
    for i in range(rest.size if finished else 0):
        later[i] = order[count + later[i]]
    for i in range(rest.size if finished else 0):
        order[count + i] = later[i]
    arena.give_back(mark)
    return finished
