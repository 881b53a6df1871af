"""`make reproduce`: the paper's experiments and their reports. Run it again to resume."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

_EXPERIMENTS = (
    "accuracy",
    "baselines",
    "noise",
    "jitter",
    "ablation",
    "paper_finetuning",
    "detector",
    "alignment",
    "channels",
    "ridge",
    "search",
    "averaging",
    "centroids",
    "clustering",
)
_TRAINED_FIRST = {"ablation": ("paper", "paper_dense"), "paper_finetuning": ("paper_tuned",)}
_QUICK_SETS = "ArrowHead,GunPoint,ItalyPowerDemand,PickupGestureWiimoteZ"
_QUICK_TRAINING = ["--trainer.max_steps", "50", "--model.compile", "false", "--validation.sets", "GunPoint"]


def _timepoint(*arguments: str | Path, folder: Path) -> int:
    print("timepoint", *arguments, file=sys.stderr, flush=True)
    return subprocess.run(
        [sys.executable, "-m", "timepoint", *map(str, arguments)], cwd=folder, check=False
    ).returncode


def main() -> int:
    parser = argparse.ArgumentParser(prog="make reproduce", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="four bundled sets, and 50 steps for each model")
    parser.add_argument(
        "--ucr",
        type=Path,
        default=os.environ.get("UCR_ROOT") or None,
        help="the archive folder (default: UCR_ROOT)",
    )
    parser.add_argument("--only", nargs="+", choices=_EXPERIMENTS, default=_EXPERIMENTS)
    parser.add_argument("--output", type=Path, help="default: output/reproduce, or output/reproduce-quick")
    options = parser.parse_args()
    folder = options.output or Path("output", "reproduce-quick" if options.quick else "reproduce")
    folder.mkdir(parents=True, exist_ok=True)
    root = options.ucr.resolve() if options.ucr else None
    failures = 0
    for config in (config for name in options.only for config in _TRAINED_FIRST.get(name, ())):
        arguments = [
            *(_QUICK_TRAINING if options.quick else []),
            *(["--ucr_root", str(root)] if root else []),
        ]
        if options.quick and config == "paper_tuned":
            arguments += ["--data.sets", "ACSF1"]
        if (folder / "runs" / config / "latest").exists():
            arguments += ["--ckpt_path", "last"]
        failures += _timepoint("fit", "--config", config, *arguments, folder=folder) != 0
    for name in options.only:
        arguments = [
            *(["--datasets", _QUICK_SETS] if options.quick and name != "channels" else []),
            *(["--ucr", str(root)] if root else []),
        ]
        failures += (
            _timepoint("evaluate", "--config", name, *arguments, "--output", f"{name}.csv", folder=folder)
            != 0
        )
        if (folder / f"{name}.csv").exists():
            failures += _timepoint("report", f"{name}.csv", "--output", name, folder=folder) != 0
    print(f"Results and reports are in {folder}" + f"; {failures} steps failed" * bool(failures))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
