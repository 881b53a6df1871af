"""`python -m timepoint`, as `torchrun -m` needs."""

import sys

from timepoint.cli.main import program

if __name__ == "__main__":
    sys.exit(program())
