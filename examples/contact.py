"""A column of balls falls on the floor and comes to rest: one small LCP at every time step.

Contact i is below ball i, and pushes with an impulse p[i] >= 0, only if its gap closes in this step. With
unit masses, gaps change at the rate G v, and the impulses add G'p to the velocities v.
"""

import numpy as np

import fastvi as fv

BALLS, STEPS, STEP, GRAVITY = 10, 2000, 1e-3, 9.81


def contact_solver() -> fv.Solver:
    G = np.eye(BALLS) - np.eye(BALLS, k=-1)
    return fv.Solver(fv.Problem(fv.Affine(G @ G.T, np.zeros(BALLS)), fv.Orthant(BALLS)), tol=1e-10)


def simulate(solver: fv.Solver, gaps: np.ndarray, steps: int) -> np.ndarray:
    """Advance the gaps in place, from rest. Returns the last step's contact forces."""
    velocities = np.zeros(gaps.size)
    for _ in range(steps):
        velocities -= STEP * GRAVITY
        solver.update(q=gaps / STEP + np.diff(velocities, prepend=0))
        result = solver.solve()
        if not result.success:
            raise RuntimeError(result.message)
        velocities -= np.diff(result.x, append=0)
        gaps += STEP * np.diff(velocities, prepend=0)
    return result.x / STEP


if __name__ == "__main__":
    forces = simulate(contact_solver(), np.full(BALLS, 0.1), STEPS)
    print("Each contact carries this many balls:", np.round(forces / GRAVITY, 6))
