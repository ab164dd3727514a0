"""fastvi.jax and fastvi.torch. `make test` leaves these out, and `make test-frameworks` runs them."""
