"""A run's record: which code trained it, on what device, and whether it has finished."""

import hashlib
import json
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import timepoint
from timepoint.network.weights import weights_path
from timepoint.storage.atomic import write_atomically
from timepoint.storage.runs import RECORD, RUN, read_record

_GIT_SECONDS = 10
_DIGEST_LENGTH = 12


def record_start(folder: Path, step: int, device: str, started_from: str | None) -> dict[str, Any]:
    """Gives what is recorded. A resumed run keeps the facts of its start, and adds these to `resumed`."""
    versions = {name: metadata.version(name) for name in ("torch", "lightning")}
    facts = {"version": timepoint.__version__, "commit": _our_commit(), **versions, "device": device}
    record = read_record(folder)
    if record:
        record["resumed"] = [*record.get("resumed", []), {"step": step, **facts}]
    _write(
        folder,
        {
            **(record or RUN.header(**facts, starting_weights=None if step else digest_of(started_from))),
            "finished": False,
        },
    )
    return facts


def record_end(folder: Path) -> None:
    _write(folder, {**(read_record(folder) or RUN.header()), "finished": True})


def digest_of(weights: str | None) -> str | None:
    """Of the file of a shipped name or a path."""
    return weights and hashlib.sha256(weights_path(weights).read_bytes()).hexdigest()[:_DIGEST_LENGTH]


def _write(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / RECORD, json.dumps(record, indent=2) + "\n")


def _our_commit() -> str | None:
    """Of a checkout, ending in `-dirty` if it has changes; or the one that pip installed from."""
    # The first command fails where we are only installed inside somebody else's repository.
    if _git("ls-files", "--error-unmatch", "__init__.py"):
        return _git("describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    source = json.loads(metadata.distribution("timepoint").read_text("direct_url.json") or "{}")
    return source.get("vcs_info", {}).get("commit_id")


def _git(*arguments: str) -> str | None:
    package = Path(timepoint.__file__).parent
    try:
        done = subprocess.run(
            ["git", *arguments], cwd=package, capture_output=True, text=True, timeout=_GIT_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.strip()
