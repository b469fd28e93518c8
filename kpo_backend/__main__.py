"""`python -m kpo_backend` is the `kpo` command."""

import sys

from kpo_backend.cli import main

if __name__ == "__main__":
    sys.exit(main())
