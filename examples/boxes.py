"""Boxes fall, slide and come to rest in a plane, while their contacts come and go.

Each time step solves M v = H r + f, with Coulomb's law between the impulses r and the velocities u = H'v + w
at the contacts. A contact's w is its gap over the step, so it pushes only if the gap would close.
`python boxes.py boxes.png` also draws them, with matplotlib. cpp/boxes.cpp is the same simulation in C++.
"""

import sys
from collections.abc import Iterator

import numpy as np

import fastvi as fv

STEP, STEPS, GRAVITY, FRICTION = 2e-3, 1000, 9.81, 0.5
MARGIN = 0.02  # A corner that is farther than this from a surface cannot reach it in one step.
BEVEL = 1e-3  # Faces end this far short of the corners, so that a box slides over an edge without catching.
FLOOR = -1

# One box slides, one tumbles, and one is thrown on to a fourth and slides off it.
HALF_SIZES = np.array([[0.3, 0.15], [0.3, 0.2], [0.7, 0.2], [0.2, 0.12]])
POSES = np.array([[0, 0.15, 0], [1.8, 1.3, 0.6], [3.6, 0.3, 0], [2.7, 0.8, -0.2]])  # x, y and angle
VELOCITIES = np.array([[3.0, 0, 0], [0, 0, 0], [0, 0, 0], [4.2, 0, 0]])
CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def axes(pose: np.ndarray) -> np.ndarray:
    return np.array([[np.cos(pose[2]), np.sin(pose[2])], [-np.sin(pose[2]), np.cos(pose[2])]])


def corners(poses: np.ndarray, box: int) -> np.ndarray:
    return poses[box, :2] + CORNERS * HALF_SIZES[box] @ axes(poses[box])


def nearest_face(poses: np.ndarray, box: int, point: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the point's height above a face of the box, or above the floor, and the outward normal."""
    if box == FLOOR:
        return point[1], np.array([0.0, 1.0])
    directions = axes(poses[box])
    local = directions @ (point - poses[box, :2])
    k = np.argmax(gaps := abs(local) - HALF_SIZES[box])
    return gaps[k] if gaps[1 - k] < -BEVEL else np.inf, np.sign(local[k]) * directions[k]


def find_contacts(poses: np.ndarray) -> Iterator[tuple[tuple[int, int, int], float, np.ndarray]]:
    """Yield each contact's identity, its gap, and its two columns of H: normal, then tangential."""
    for box in range(len(poses)):
        for corner, point in enumerate(corners(poses, box)):
            for other in range(FLOOR, len(poses)):
                gap, normal = nearest_face(poses, other, point)
                if other == box or gap > MARGIN:
                    continue
                frame, columns = np.array([normal, [normal[1], -normal[0]]]), np.zeros((len(poses), 3, 2))
                for body, sign in [(box, 1)] if other == FLOOR else [(box, 1), (other, -1)]:
                    arm = point - poses[body, :2]
                    columns[body] = sign * np.array([[1, 0], [0, 1], [-arm[1], arm[0]]]) @ frame.T
                yield (box, corner, other), gap, columns.reshape(-1, 2)


def simulate() -> Iterator[tuple[np.ndarray, int]]:
    """Yield the poses and the number of contacts at the start of each step."""
    masses = 4 * HALF_SIZES.prod(axis=1)
    M = np.diag(np.column_stack([masses, masses, masses * (HALF_SIZES**2).sum(axis=1) / 3]).ravel())
    poses, velocities, impulses = POSES, VELOCITIES, {}
    for _ in range(STEPS + 1):
        names, gaps, columns = zip(*find_contacts(poses), strict=True)
        yield poses, len(names)
        f = M @ (velocities - [0, STEP * GRAVITY, 0]).ravel()
        w = np.outer(gaps, [1 / STEP, 0]).ravel()
        problem = fv.contact.global_problem(M, np.hstack(columns), f, w, np.full(len(names), FRICTION))
        # A contact that was there in the last step starts from the impulse that it had.
        result = fv.solve(problem, np.ravel([impulses.get(name, (0, 0)) for name in names]))
        if not result.success:
            raise RuntimeError(result.message)
        impulses = dict(zip(names, result.x.reshape(-1, 2), strict=True))
        velocities = problem.interpret(result).global_velocities.reshape(-1, 3)
        poses = poses + STEP * velocities


def draw(history: list[tuple[np.ndarray, int]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    scene, chart = figure.subplots(2, height_ratios=[3, 1])
    for box in range(len(POSES)):
        for poses, _ in history[::30]:
            scene.fill(*corners(poses, box).T, fill=False, color=f"C{box}", alpha=0.4, linewidth=0.7)
        scene.fill(*corners(history[-1][0], box).T, color=f"C{box}", zorder=2)
    scene.axhline(0, color="black")
    scene.set(aspect="equal", xlabel="metres", title=f"The boxes every {30 * STEP:g} s, and at rest")
    chart.step(STEP * np.arange(len(history)), [count for _, count in history], where="post", color="black")
    chart.set(xlabel="seconds", ylabel="contacts", ylim=0)
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    history = list(simulate())
    print("time contacts  x, y and angle of each box")
    for step, (poses, count) in list(enumerate(history))[::50]:
        print(f"{step * STEP:4.1f} {count:8}", *(f"{value:z7.4f}" for value in poses.flat))
    if len(sys.argv) > 1:
        draw(history, sys.argv[1])
