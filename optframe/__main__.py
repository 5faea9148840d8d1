"""``python -m optframe``: the command line."""

import sys

from optframe._cli import main

if __name__ == "__main__":
    sys.exit(main())
