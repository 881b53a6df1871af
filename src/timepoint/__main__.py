"""`python -m timepoint`, as `torchrun -m` needs."""

import sys

from timepoint.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
