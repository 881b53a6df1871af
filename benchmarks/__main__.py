"""`make bench`. Run it on an idle machine. The exit status is 1 if a target is missed."""

import argparse
import os
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from benchmarks.measure import Page
from timepoint.storage.atomic import write_atomically

_PARTS = {
    "search": ("search", "archive_sets"),
    "length": ("search", "runtime_against_length"),
    "growth": ("search", "growth"),
    "limit": ("limits", "machine_limit"),
    "pair": ("start", "one_pair"),
    "start": ("start", "first_calls"),
    "searches": ("waits", "searches"),
    "alignments": ("waits", "alignments"),
    "cold": ("waits", "cold_cache"),
    "index": ("waits", "index"),
    "dask": ("scale", "two_workers"),
    "ridge": ("classifiers", "ridge_against_minirocket"),
    "short": ("alignment_speed", "against_dtaidistance"),
    "many": ("alignment_speed", "many_members"),
    "free": ("alignment_speed", "free_ends"),
    "long": ("alignment", "long_recordings"),
    "warps": ("alignment", "known_warps"),
    "pairs": ("real_pairs", "same_span"),
    "stages": ("stages", "left_out"),
    "experts": ("real_pairs", "expert_settings"),
    "glitches": ("real_pairs", "glitches"),
    "intervals": ("real_pairs", "intervals_and_scores"),
    "ends": ("real_pairs", "free_ends"),
    "walks": ("unrelated", "random_walks"),
    "noise": ("unrelated", "smoothed_noise"),
    "costs": ("real_pairs", "users_costs"),
    "marked": ("real_pairs", "marked_pairs"),
    "stamps": ("real_pairs", "stamps"),
    "ties": ("real_pairs", "ties"),
    "sync": ("jobs", "real_clocks"),
    "sync-copies": ("clocks", "intervals"),
    "sync-speed": ("clocks", "speed"),
    "sound": ("jobs", "sound"),
    "batches": ("jobs", "batches"),
    "mining": ("mining", "speed"),
    "mining-accuracy": ("mining", "accuracy"),
    "clusters": ("mining", "many_series"),
    "discovery": ("discovery", "accuracy"),
    "discovery-speed": ("discovery", "speed"),
    "files": ("reading", "against_pandas"),
    "training": ("training", "training_speed"),
    "busy": ("training", "beside_a_busy_process"),
    "finetune": ("finetuning", "speed"),
}
_FOLDERS = {
    "stages": "TIMEPOINT_PAIRS",
    "real_pairs": "TIMEPOINT_PAIRS",
    "jobs": "TIMEPOINT_JOBS",
    "discovery": "TIMEPOINT_DISCOVERY",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(_PARTS), default=list(_PARTS))
    parser.add_argument("--output", type=Path, default=Path("output/bench"))
    parser.add_argument(
        "--peer-seconds", type=float, default=2.0, help="a peer's time for one case; inf runs every query"
    )
    options = parser.parse_args()
    page = Page(options.output)
    for module, function in map(_PARTS.__getitem__, options.only):
        variable = _FOLDERS.get(module) if function != "speed" else None
        if variable and not os.environ.get(variable):
            print(f"Left out {function}: {variable} names no folder of real recordings.\n", flush=True)
            continue
        part: Callable[..., None] = getattr(import_module(f"benchmarks.{module}"), function)
        try:
            part(page, options.peer_seconds) if module == "search" else part(page)
        except FileNotFoundError as error:
            sys.exit(f"make bench: {error}")
    page.table("Targets", [["", "measured", "target", ""], *page.targets])
    write_atomically(options.output / "bench.md", "\n".join(page.blocks))
    return int(any(row[-1] != "met" for row in page.targets))


if __name__ == "__main__":
    sys.exit(main())
