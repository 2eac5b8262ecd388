"""`python -m separatrix` is the `separatrix` command."""

import sys

from separatrix.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
