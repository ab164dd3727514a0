"""What `fastvi.jax` and `fastvi.torch` share. It works on NumPy arrays, and imports neither framework.

A layer is differentiated in two halves. The framework differentiates the equations at the solution, which it
holds fixed: f(x) - A_eq'y + A_ub'z, b - A x and the bounds. fastvi turns the rates of change of those into
that of the solution, or transposes that map. So gradients reach whatever the framework can see in f.
"""
