"""`export`."""

from argparse import Namespace

from timepoint.cli.output import check_outputs, note
from timepoint.network.weights import read_weights, save_weights


def export(options: Namespace) -> None:
    check_outputs([options.output], [options.checkpoint])
    save_weights(options.output, read_weights(options.checkpoint))
    note(f"Wrote {options.output}")
