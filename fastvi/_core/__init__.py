"""The compiled core. It is private, and imports nothing from the layer above."""
