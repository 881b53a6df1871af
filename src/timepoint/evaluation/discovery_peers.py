"""Other libraries' motifs and anomalies. Neither library is a dependency."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from timepoint.evaluation.motif_cases import MotifCase, MotifFinder, mean_f1

PACKAGES = {"stumpy": "stumpy", "locomotif": "dtai-locomotif"}
_RHOS = {True: (0.1, 0.3, 0.5, 0.7, 0.8, 0.9), False: (0.6, 0.8)}  # with warping, and without


def peer(name: str) -> Any:
    try:
        return import_module("locomotif.locomotif" if name == "locomotif" else name)
    except ImportError:
        raise ValueError(f"method {name} needs its library: pip install {PACKAGES[name]}") from None


def tuned_locomotif(validation: list[MotifCase]) -> MotifFinder:
    """With the `rho` and the `warping` that score best on these."""
    finders = [partial(locomotif_motifs, rho=rho, warping=warps) for warps in _RHOS for rho in _RHOS[warps]]
    return max(finders, key=lambda finder: mean_f1(finder, validation))


def locomotif_motifs(
    recording: np.ndarray, lengths: tuple[int, int], k: int, **options: Any
) -> list[np.ndarray]:
    values = np.ascontiguousarray(recording.T, np.float32)
    found = peer("locomotif").apply_locomotif(values, *lengths, nb=k, **options)
    return [np.array(spans, int).reshape(-1, 2) for _, spans in found]


def stumpy_motifs(recording: np.ndarray, lengths: tuple[int, int], k: int) -> list[np.ndarray]:
    """At the mean length, with its default thresholds. Channels are compared all together."""
    stumpy, length = peer("stumpy"), round(np.mean(lengths))
    if len(recording) == 1:
        profile = stumpy.stump(recording[0], length)[:, 0].astype(float)
        found = stumpy.motifs(recording[0], profile, max_motifs=k, cutoff=np.inf)[1]
    else:
        profiles = stumpy.mstump(recording, length)
        found = stumpy.mmotifs(recording, *profiles, max_motifs=k, cutoffs=np.inf, k=len(recording) - 1)[1]
    return [np.add.outer(starts[starts >= 0], [0, length]).astype(int) for starts in found if len(starts)]


def stumpy_anomaly(recording: np.ndarray, normal: np.ndarray, length: int) -> float:
    """The middle of the window that is farthest from any in `normal`, summed over the channels."""
    stump = partial(peer("stumpy").stump, ignore_trivial=False)
    profile = sum(
        stump(own, length, usual)[:, 0].astype(float) for own, usual in zip(recording, normal, strict=True)
    )
    return float(np.argmax(profile) + length / 2)
