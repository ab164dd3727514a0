"""The asv suite. It runs against any commit, so it uses only NumPy, SciPy and fastvi's public API."""
