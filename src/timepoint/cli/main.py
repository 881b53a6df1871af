import sys


def main():
    from timepoint.cli.training import run

    return run(sys.argv[1:])
