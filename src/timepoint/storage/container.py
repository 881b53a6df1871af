"""Our stored formats' shared shell: safetensors arrays under a versioned JSON header."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from timepoint.checks import CannotRun
from timepoint.storage.atomic import PathLike, write_atomically

HEADER_KEY = "timepoint"


@dataclass(frozen=True)
class Format:
    """A kind of stored file, and the version of it that this release writes."""

    kind: str
    version: int

    def header(self, **fields: Any) -> dict[str, Any]:
        return {"format": self.kind, "format_version": self.version, **fields}

    def check(self, header: Any) -> None:
        """Raise unless this release can read a file with that header."""
        if not isinstance(header, dict) or "format" not in header:
            raise ValueError(f"it is not a TimePoint {self.kind} file")
        if header["format"] != self.kind:
            raise ValueError(f"it is a TimePoint {header['format']} file")
        version = header.get("format_version")
        if not isinstance(version, int) or version < 1:
            raise ValueError("it has no valid format version")
        if version > self.version:
            raise ValueError(
                f"its format version {version} is newer than this release reads ({self.version}): "
                "upgrade timepoint"
            )

    @contextmanager
    def opening(self, path: PathLike) -> Iterator[None]:
        """Turn whatever is wrong with a file into one error that names it."""
        if not Path(path).is_file():
            raise FileNotFoundError(f"there is no {self.kind} file at {path}")
        try:
            yield
        except safetensors.SafetensorError as error:
            raise ValueError(
                f"cannot open {path} as {self.kind}: it is truncated or damaged ({error})"
            ) from None
        except (KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
            raise ValueError(f"cannot open {path} as {self.kind}: it is damaged ({error!r})") from None
        except CannotRun:  # the file is not at fault
            raise
        except ValueError as error:
            raise ValueError(f"cannot open {path} as {self.kind}: {error}") from None

    def write(self, path: PathLike, arrays: Mapping[str, np.ndarray], **fields: Any) -> None:
        contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
        metadata = {HEADER_KEY: json.dumps(self.header(**fields))}
        write_atomically(path, safetensors.numpy.save(contiguous, metadata))

    def read(self, path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A file's header and arrays. Call it inside `opening`."""
        with safetensors.safe_open(path, framework="numpy") as file:
            header = json.loads((file.metadata() or {}).get(HEADER_KEY, "null"))
            self.check(header)
            return header, {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
