"""Textbook mechanics."""

from itertools import product

import numpy as np
import pytest

import fastvi as fv
from tests.support.contact import as_problem, box_stack, rigid_bodies

G, STEP = 9.81, 0.01


def block_on_a_slope(angle, mu, dimension, heading=0.0, steps=30):
    """Return a flat block's acceleration in the slope's frame, the way down, and its last answer."""
    if dimension == 2:  # the degrees of freedom are x, z and the rotation
        mass, down = np.array([3, 3, 0.26]), np.array([1.0, 0, 0])
        H = np.array([row for x in (-0.5, 0.5) for row in ([0, 1, x], [1, 0, 0.05])]).T
        gravity = G * (np.sin(angle) * down - np.cos(angle) * np.array([0, 1, 0]))
    else:
        mass, down = (
            np.array([3, 3, 3, 0.26, 0.26, 0.5]),
            np.r_[np.cos(heading), np.sin(heading), np.zeros(4)],
        )
        corners = np.array([(x, y, -0.05) for x, y in product((-0.5, 0.5), repeat=2)])
        pairs, normals = np.tile([0, -1], (4, 1)), np.tile([0.0, 0, 1], (4, 1))
        H = rigid_bodies(np.zeros((1, 3)), mass[None], np.zeros((1, 6)), pairs, corners, normals, mu).H
        gravity = G * (np.sin(angle) * down - np.cos(angle) * np.eye(6)[2])
    v = np.zeros(mass.size)
    solver = fv.Solver(fv.contact.global_problem(np.diag(mass), H, v, None, [mu] * (H.shape[1] // dimension)))
    for _ in range(steps):
        solver.update(f=mass * (v + STEP * gravity))
        answer = solver.problem.interpret(solver.solve())
        v = answer.global_velocities
    return v / (steps * STEP), down, answer


@pytest.mark.parametrize(("dimension", "heading"), [(2, 0), (3, 0), (3, 0.7)])
@pytest.mark.parametrize("mu", [0.1, 0.5, 1.2])
def test_a_block_sticks_below_the_angle_of_friction(mu, dimension, heading):
    for angle in (0, np.arctan(mu) / 2, np.arctan(mu) - 1e-5):
        acceleration, _, answer = block_on_a_slope(angle, mu, dimension, heading)
        assert abs(acceleration).max() < 1e-7
        assert not answer.sliding.any()
        assert answer.reactions[::dimension].sum() == pytest.approx(3 * G * np.cos(angle) * STEP)


@pytest.mark.parametrize(("dimension", "heading"), [(2, 0), (3, 0), (3, 0.7)])
@pytest.mark.parametrize("mu", [0, 0.1, 0.5, 1.2])
def test_a_block_slides_above_it_with_the_textbook_acceleration(mu, dimension, heading):
    for angle in np.arctan(mu) + np.array([1e-5, 0.1, 0.5]):
        acceleration, down, answer = block_on_a_slope(angle, mu, dimension, heading)
        expected = G * (np.sin(angle) - mu * np.cos(angle))
        np.testing.assert_allclose(acceleration, expected * down, atol=1e-6)
        assert acceleration @ down > 0.9 * expected
        assert answer.sliding.any()
        assert not answer.sticking.any()


def test_a_ball_that_is_thrown_along_the_ground_rolls_at_five_sevenths_of_its_speed():
    inertia, velocity = np.array([[1, 1, 1, 0.4, 0.4, 0.4]]), np.array([[3.0, 4, 0, 0, 0, 0]])
    up, ground = np.array([[0.0, 0, 1]]), np.array([[0, -1]])
    for _ in range(100):
        problem = as_problem(rigid_bodies(up, inertia, velocity, ground, 0 * up, up, 0.3))
        answer = problem.interpret(fv.solve(problem))
        velocity = answer.global_velocities[None]
    assert answer.sticking.all()
    np.testing.assert_allclose(velocity[0, :3], np.array([3, 4, 0]) * 5 / 7, atol=1e-7)


@pytest.mark.parametrize("ratio", [1, 1e3, 1e6])
def test_each_box_of_a_stack_carries_the_weight_above_it(ratio):
    stack = box_stack(10, ratio, shake=0)
    result = fv.solve(as_problem(stack))
    weights = -stack.f[2::6]
    np.testing.assert_allclose(
        result.x[::3].reshape(10, 4).sum(axis=1), weights[::-1].cumsum()[::-1], rtol=1e-6
    )


def test_painleves_rod_is_stopped_although_no_reaction_lets_it_slide():
    """Sliding would need W_NN - mu W_NT > 0. The only solution is the jam, with u = 0."""
    W, q = np.array([[1.0, 0.9], [0.9, 1.0]]), np.array([-0.1, 1.0])
    problem = fv.contact.local_problem(W, q, [3.0])
    answer = problem.interpret(fv.solve(problem))
    assert answer.sticking.all()
    np.testing.assert_allclose(answer.reactions, np.linalg.solve(W, -q), rtol=1e-6)
