"""What each optional stage of the aligner gains: the error with that stage switched off."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import gmean

import timepoint
from benchmarks.measure import Page
from benchmarks.real_pairs import fields_of
from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.evaluation.marked_pairs import Pair, mean_error
from timepoint.evaluation.recordings import SIGNALS, warped_recording
from timepoint.matching.matcher import core_of

_LENGTH, _SEEDS, _CUT = 1200, 6, slice(500, 600)
_NEVER = 10**9


def _warp(settings: AlignmentSettings, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return estimate_warp(Signal(x), Signal(y), settings).warp


def left_out(page: Page) -> None:
    whole, fields = core_of(timepoint.load()).alignment_settings, fields_of("same-span")
    variants = {
        "all stages": whole,
        "no tracking": replace(whole, tracking=replace(whole.tracking, min_steps=_NEVER)),
        "no breaks": replace(whole, breaks=replace(whole.breaks, min_length=_NEVER)),
        "no breaks or smooth fit": replace(whole, smooth_fit=replace(whole.smooth_fit, max_misfit=0.0)),
        "no peaks": replace(whole, peaks=replace(whole.peaks, min_prominence=math.inf)),
        "no widening of the band": replace(whole, band=replace(whole.band, deviations=0.0)),
    }
    copies, cut = [], []
    for x, y, truth in (warped_recording(kind, _LENGTH, seed) for kind in SIGNALS for seed in range(_SEEDS)):
        copies.append(Pair(x[None], y[None], np.arange(_LENGTH), truth))
        x, truth = np.delete(x, _CUT), np.delete(truth, _CUT)
        cut.append(Pair(x[None], y[None], np.arange(len(x)), truth))
    rows = []
    for name, settings in variants.items():
        warper = partial(_warp, settings)
        errors = {field: 1 + mean_error(warper, pairs) for field, pairs in fields.items()}
        real = gmean(list(errors.values())), errors["pulse"], errors["chromatograms"]
        rows.append(
            [name, *(f"{one:.2f}" for one in (*real, mean_error(warper, copies), mean_error(warper, cut)))]
        )
    page.table(
        "Stages left out",
        [["", "real pairs", "pulse", "chromatograms", "copies", "copies with a cut"], *rows],
    )
