"""What the command and the Pyomo solver share: options as text, result codes, and .sol files."""
