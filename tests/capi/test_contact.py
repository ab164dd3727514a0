"""`load_contact` and `velocities`, through ctypes. test_capi_native.py counts their allocations."""

import ctypes as C

import numpy as np
import pytest
import scipy.sparse

import fastvi as fv
from tests.support import c_interface as c
from tests.support.contact import (
    as_problem,
    box_stack,
    c_fields,
    elastic_block,
    linkages,
    planted,
    sphere_pile,
    tray,
)

ONE = {"contacts": 1, "dimension": 2, "mu": [0.5], "W": np.eye(2), "q": [-1.0, 2]}  # r = (1, -0.5)
BODY = {"contacts": 1, "dimension": 2, "mu": [0.5], "dofs": 2, "M": np.eye(2), "H": np.eye(2), "f": [-1.0, 2]}
LCP = {"n": 1, "M": [[2.0]], "q": [-3.0], "lower": [0.0]}


def reactions(handle, *start):
    assert handle.solve(*start) == c.OK, c.api.detail(handle.pointer)
    return handle.result().x


def motion(handle, dofs=0):
    u, v, error = np.empty(handle.shape.n), np.full(dofs, np.nan), C.c_double()
    assert c.api.velocities(handle.pointer, c.pointer(u), c.pointer(v), C.byref(error)) == c.OK
    return u, v, error.value


def loaded(fields, handle=None):
    handle = handle or c.reserve()
    assert handle.load_contact(**fields) == c.OK, c.api.detail(handle.pointer)
    return handle


@pytest.mark.parametrize("capacity", [{}, {"n": 300, "m": 200, "entries": 5000}])
def test_problems_of_every_form_in_turn_give_the_bits_of_solve(capacity, rng):
    problems = [box_stack(6), planted(rng, 9, 2)[0], tray(rng, 90), sphere_pile(3).condensed()]
    problems += [elastic_block(8, 3), linkages(rng, 5, 4, 7, 2), elastic_block(2, 30), planted(rng, 1, 3)[0]]
    handle = c.reserve(**capacity)
    for relaxed in (False, True):
        for data in problems:
            problem = as_problem(data, relaxed)
            expected = problem.interpret(fv.solve(problem))
            np.testing.assert_array_equal(
                reactions(loaded(c_fields(data, relaxed), handle)), expected.reactions
            )
            u, v, error = motion(handle, expected.global_velocities.size)
            np.testing.assert_array_equal(np.r_[u, v], np.r_[expected.velocities, expected.global_velocities])
            assert error == pytest.approx(data.error(expected.reactions, relaxed), abs=1e-11)
        assert handle.load(**LCP) == c.OK
        assert reactions(handle).tolist() == [1.5]
        assert c.api.velocities(handle.pointer, None, None, None) == c.INVALID


def test_without_contacts_the_bodies_move_freely():
    handle = loaded(BODY)
    reactions(handle)
    loaded({"dimension": 3, "dofs": 2, "M": [[2.0, 0], [0, 4]], "f": [1.0, 1]}, handle)
    assert c.api.velocities(handle.pointer, None, None, None) == c.NO_RESULT
    assert reactions(handle).size == 0
    _, v, error = motion(handle, 2)
    assert (v.tolist(), error) == ([0.5, 0.25], 0)
    assert reactions(loaded({"dimension": 2}, handle)).size == 0


def test_a_guess_starts_the_solve_after_a_load():
    fields = c_fields(box_stack(8))
    handle = loaded(fields)
    r = reactions(handle)
    assert handle.result().nit > 0
    np.testing.assert_allclose(reactions(loaded(fields, handle), r), r, rtol=1e-14)
    assert handle.result().nit == 0


@pytest.mark.parametrize("borrowed", [False, True])
def test_update_takes_w_q_and_mu(borrowed, rng):
    data, _, _ = planted(rng, 7, 3)
    solver = fv.Solver(as_problem(data))
    handle = c.borrow(solver, c.CHANGING_M) if borrowed else loaded(c_fields(data))
    assert handle.shape.M_entries == 21 * 21
    for name in ("q", "W", "mu", "W"):
        data = data._replace(**{name: getattr(planted(rng, 7, 3)[0], name)})
        assert handle.update(**{name.replace("W", "M"): getattr(data, name)}) == c.OK
        r = reactions(handle)
        assert data.error(r) <= 1e-8
        np.testing.assert_allclose(motion(handle)[0], data.W @ r + data.q, atol=1e-13)
    if borrowed:
        assert solver.problem.interpret(solver.solve()).error == pytest.approx(data.error(r), abs=1e-14)
        with pytest.raises(ValueError, match="keep its pattern"):
            solver.update(W=scipy.sparse.eye_array(21))


def test_a_refused_update_changes_nothing():
    local, whole = loaded(ONE), loaded(BODY)
    assert local.update(q=[0.0, 0], mu=[-1.0]) == c.EMPTY_SET
    assert local.update(mu=[np.nan]) == c.NOT_FINITE
    assert whole.update(q=[0.0, 0], mu=[1.0]) == c.NOT_UPDATABLE
    assert c.create(**LCP).update(mu=[1.0]) == c.NOT_UPDATABLE
    for handle in (local, whole):
        np.testing.assert_allclose(reactions(handle), [1, -0.5], atol=1e-7)
    assert whole.update(mu=[0.25]) == c.OK
    np.testing.assert_allclose(reactions(whole), [1, -0.25], atol=1e-7)


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        (ONE | {"dimension": 4}, c.INVALID, "dimension"),
        (ONE | {"contacts": -1}, c.INVALID, "contacts"),
        (ONE | {"contacts": 2**30}, c.INVALID, "over 2147483647"),
        (ONE | {"contacts": 40_000}, c.INVALID, "over 2147483647"),
        (ONE | {"mu": None}, c.NULL_ARGUMENT, "mu is NULL"),
        (ONE | {"mu": [-0.5]}, c.EMPTY_SET, "mu must lie"),
        (ONE | {"q": [np.nan, 0]}, c.NOT_FINITE, "q contains"),
        (ONE | {"W": ([1.0, 1], [0, 1, 2], [0, 2])}, c.INVALID, "row 1 of W"),
        (ONE | {"f": [0.0, 0]}, c.INVALID, "dofs is zero"),
        (BODY | {"q": [0.0, 0]}, c.INVALID, "not both"),
        (BODY | {"H": None}, c.NULL_ARGUMENT, "H.values is NULL"),
        (BODY | {"w": [np.inf, 0]}, c.NOT_FINITE, "w contains"),
    ],
)
def test_a_refused_load_names_the_cause_and_keeps_the_earlier_problem(fields, code, cause):
    handle = loaded(ONE)
    assert handle.load_contact(**fields) == code
    assert cause in c.api.detail(handle.pointer).decode()
    np.testing.assert_allclose(reactions(handle), [1, -0.5], atol=1e-7)


def test_a_singular_m_empties_the_handle():
    handle = loaded(ONE)
    assert handle.load_contact(**BODY | {"M": np.ones((2, 2))}) == c.INVALID
    assert b"positive definite" in c.api.detail(handle.pointer)
    assert handle.solve() == c.NO_PROBLEM
    np.testing.assert_allclose(reactions(loaded(BODY, handle)), [1, -0.5], atol=1e-7)


def test_each_method_loads_what_it_can_take():
    sweeps = c.reserve({"method": b"gauss-seidel", "max_iter": 2})
    assert loaded(c_fields(box_stack(8)), sweeps).solve() == c.MAX_ITER
    assert sweeps.load(**LCP) == sweeps.load_contact(**c_fields(elastic_block(8, 3))) == c.INVALID
    assert c.reserve({"method": b"lemke"}).load_contact(**ONE) == c.INVALID
    assert c.create(**LCP).load_contact(**ONE) == c.NOT_UPDATABLE
    np.testing.assert_allclose(reactions(loaded(ONE, c.reserve({"method": b"newton"}))), [1, -0.5])
