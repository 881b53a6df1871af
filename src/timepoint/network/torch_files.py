"""Files that torch wrote, read as plain data."""

import pickle
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from timepoint.network.snapshot import arrays_of


def load_plain_data(path: Path) -> Any:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                # torch never compresses, and does not look at its own checksums.
                if (
                    sum(member.file_size for member in archive.infolist()) > path.stat().st_size
                    or archive.testzip()
                ):
                    raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ValueError(
            "it is damaged, or holds code or objects besides plain data, which are never loaded"
        ) from None
    except Exception:  # the readers of zip and pickle raise many kinds of error on damaged input
        raise ValueError("it is truncated or damaged") from None


def whole_arrays(state: Mapping[str, torch.Tensor]) -> dict[str, np.ndarray]:
    """A view can claim far more values than its file holds, so each is checked before it is copied."""
    for name, tensor in state.items():
        if tensor.untyped_storage().nbytes() < tensor.nbytes:
            raise ValueError(f"its tensor {name} is damaged: not all its values are there and finite")
    return arrays_of(state)
