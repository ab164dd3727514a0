"""One module a method: a single iteration, readable beside its paper."""
