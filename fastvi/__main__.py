"""``python -m fastvi`` runs the command."""

import sys

from fastvi.cli import main

if __name__ == "__main__":
    sys.exit(main())
