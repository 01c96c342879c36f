"""Let ``python -m podag_stats`` stand for the ``podag`` command."""

import sys

from podag_stats._cli import main

if __name__ == "__main__":
    sys.exit(main())
