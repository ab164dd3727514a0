"""The command and Pyomo, on models as modellers write them."""
