"""Choose tolls on a small network by gradient descent, with PyTorch.

Drivers from node 0 to node 3 take the routes that cost them least in time and tolls. The planner wants the
least total time. Without tolls, the short cut from 1 to 2 draws too many drivers, as in Braess's paradox.
"""

import numpy as np
import torch

import fastvi as fv
import fastvi.torch

# Each link's tail and head, its time in minutes when it is empty, and its capacity.
LINKS = [(0, 1, 4, 40), (0, 2, 15, 90), (1, 2, 1, 60), (1, 3, 14, 80), (2, 3, 5, 45)]
DRIVERS = 100.0

tails, heads, free_times, capacities = torch.tensor(LINKS).T
# What leaves a node, less what enters it. The last node's row would follow from the others.
balance = np.equal.outer(range(3), tails.numpy()) * 1.0 - np.equal.outer(range(3), heads.numpy())


def times(flows: torch.Tensor) -> torch.Tensor:
    return free_times * (1 + 0.15 * (flows / capacities) ** 4)


def equilibrium(tolls: torch.Tensor) -> torch.Tensor:
    """The flow on each link. The tolls are in minutes."""
    rows = {"A_eq": balance, "b_eq": [DRIVERS, 0, 0]}
    return fastvi.torch.solve(lambda flows, tolls: times(flows) + tolls, fv.Orthant(5), tolls, **rows)


def mean_time(tolls: torch.Tensor) -> torch.Tensor:
    flows = equilibrium(tolls)
    return flows @ times(flows) / DRIVERS


tolls = torch.zeros(5, dtype=torch.float64, requires_grad=True)
before, descent = mean_time(tolls).item(), torch.optim.SGD([tolls], lr=1.0)
for _ in range(60):
    descent.zero_grad()
    mean_time(tolls).backward()
    descent.step()
    with torch.no_grad():
        tolls.clamp_(min=0)
after = mean_time(tolls).item()

print(f"The mean journey takes {before:.2f} minutes without tolls, and {after:.2f} with these:")
for (tail, head, *_), toll, flow in zip(LINKS, tolls.tolist(), equilibrium(tolls).tolist(), strict=True):
    print(f"{tail} -> {head}: toll {toll:5.2f}, flow {flow:5.1f}")
