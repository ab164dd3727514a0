"""Contact with Coulomb friction, in 2-D and 3-D.

Each contact has a reaction r and a velocity u, whose entries are (normal, tangential...). The reaction lies
in the cone |r_T| <= mu r_N. A contact is open, with r = 0 and u_N >= 0; or it sticks, with u = 0; or it
slides, with u_N = 0 and the greatest friction that the cone allows against u_T.

Examples
--------
A unit mass meets the ground at speed 1, while it moves along it at speed 2. Friction takes 0.5 of that.

>>> import fastvi as fv
>>> problem = fv.contact.local_problem([[1, 0], [0, 1]], [-1, 2], [0.5])
>>> answer = problem.interpret(fv.solve(problem))
>>> answer.reactions.round(3).tolist(), float(answer.velocities[1].round(3)), answer.sliding.tolist()
([1.0, -0.5], 1.5, [True])
"""

from fastvi.contact._answer import ContactAnswer
from fastvi.contact._fclib import read_fclib
from fastvi.contact._problem import ContactProblem, global_problem, local_problem

__all__ = ["ContactAnswer", "ContactProblem", "global_problem", "local_problem", "read_fclib"]
