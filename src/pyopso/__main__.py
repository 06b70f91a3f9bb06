"""`python -m pyopso`."""

import sys

from pyopso._cli import main

if __name__ == "__main__":
    sys.exit(main())
