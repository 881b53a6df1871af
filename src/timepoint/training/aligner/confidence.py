"""The second stage: the heads that give the interval, rank places, and give the confidence.

An alignment takes far longer than a step of these small heads. So each new one is kept as a *lesson*, a
head's inputs and its right answer, and every step learns from all the lessons so far.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.pipeline import Estimate, estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.network.heads import HeadInputs
from timepoint.training.aligner.base import AlignerModule
from timepoint.training.aligner.data import Example

COVERAGE = 0.9
_MARKS_KEPT = 32  # of a pair
_PRIOR = {"interval": 3.0, "placing": 6.0, "confidence": 6.0}  # the precision of a Gaussian on each weight
_HIDDEN_PRIOR = 1.0  # the same for the weights of every hidden layer
_LESSONS_KEY = "lessons"


class ConfidenceModule(AlignerModule):
    """Trains the `interval`, `placing` and `confidence` heads. It logs how well they are calibrated."""

    TRAINED = ("interval", "placing", "confidence")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # For each head, tables (cases, inputs + 2): the inputs, the default and the answer.
        self._lessons: dict[str, list[Tensor]] = {head: [] for head in self.TRAINED}

    def training_step(self, batch: list[Example], batch_idx: int) -> Tensor:
        for example in batch:
            for head, table in _lessons_of(example, self._estimate(example)):
                self._lessons[head].append(torch.tensor(table, dtype=torch.float32))
        return self._logged({f"{head}_loss": self._loss(head) for head in self.TRAINED})

    def on_validation_epoch_start(self) -> None:
        self._found: list[tuple[Example, Estimate]] = []

    def validation_step(self, batch: list[Example], batch_idx: int) -> None:
        self._found += [(example, self._estimate(example)) for example in batch]

    def on_validation_epoch_end(self) -> None:
        self.report({f"val/{name}": value for name, value in _calibration(self._found).items()})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[_LESSONS_KEY] = self._lessons

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._lessons = checkpoint[_LESSONS_KEY]

    def _estimate(self, example: Example) -> Estimate:
        x, y, settings = (
            Signal(example.pair.x),
            Signal(example.pair.y),
            self.settings(is_control=example.is_control),
        )
        return estimate_warp(x, y, settings, free=example.free)

    def _loss(self, head: str) -> Tensor:
        heads, lessons = self.heads(), self._lessons[head]
        weights = [
            value
            for name, value in heads.arrays.items()
            if name.split(".") in ([head, "output"], [head, "linear"])
        ]
        total = _PRIOR[head] * torch.stack([value.square().sum() for value in weights]).sum()
        total = total + _HIDDEN_PRIOR * heads.arrays[f"{head}.hidden"].square().sum()
        if lessons:
            table = torch.cat(lessons)
            outputs, answers = table[:, -2] + heads(head, table[:, :-2])[:, 0], table[:, -1]
            if head == "interval":  # the pinball loss, whose least is at that quantile
                total = (
                    total
                    + torch.maximum(
                        COVERAGE * (answers - outputs), (1 - COVERAGE) * (outputs - answers)
                    ).sum()
                )
            elif head == "confidence":
                total = total + functional.binary_cross_entropy_with_logits(outputs, answers, reduction="sum")
            else:  # the chance that a place drawn by its odds is a right one
                rankings = torch.repeat_interleave(torch.tensor([len(one) for one in lessons]))
                tops = torch.zeros(len(lessons)).scatter_reduce(
                    0, rankings, outputs.detach(), "amax", include_self=False
                )
                odds = (outputs - tops[rankings]).clamp(min=-30).exp()
                every, right = (
                    torch.zeros(len(lessons)).index_add(0, rankings, one) for one in (odds, odds * answers)
                )
                total = total + (every / right).log().sum()
        return total / max(len(lessons), 1)


def _lessons_of(example: Example, estimate: Estimate) -> list[tuple[str, np.ndarray]]:
    pair, lessons = example.pair, []
    if (asked := estimate.confidence().inputs) is not None:
        lessons.append(("confidence", _table([asked], [pair.is_placed(estimate.warp)])))
    for ranking in estimate.search.rankings if estimate.search else []:
        rows = np.arange(pair.x.shape[1])
        right = [pair.is_placed(place.warp_at(rows)) for place in ranking]
        if any(right) and not all(right):
            lessons.append(("placing", _table([place.inputs for place in ranking], right)))
    if estimate.interval is not None and not example.free and len(pair.ix):
        kept = np.linspace(0, len(pair.ix) - 1, min(len(pair.ix), _MARKS_KEPT)).astype(int)
        inputs, defaults = estimate.interval()
        points = np.rint(pair.ix[kept] * (len(inputs) - 1) / (pair.x.shape[1] - 1)).astype(int)
        answers = np.log(pair.errors(estimate.warp)[kept] + 0.01)
        lessons.append(("interval", np.column_stack([inputs[points], np.asarray(defaults)[points], answers])))
    return lessons


def _table(cases: list[HeadInputs], answers: list[bool]) -> np.ndarray:
    return np.array(
        [[*inputs, default, answer] for (inputs, default), answer in zip(cases, answers, strict=True)]
    )


def _calibration(found: list[tuple[Example, Estimate]]) -> dict[str, float]:
    """Means that have no case are left out."""
    placed = np.array([example.pair.is_placed(estimate.warp) for example, estimate in found])
    confidence = np.array([estimate.confidence().probability for _, estimate in found])
    related, free = np.array([(len(example.pair.ix) > 0, example.free) for example, _ in found]).T
    errors, held = [], []
    for (example, estimate), counts in zip(found, related & ~free, strict=True):
        if counts:
            error, rows = example.pair.errors(estimate.warp), np.arange(len(estimate.warp))
            errors.append(np.log1p(error.mean()))
            held.append((error <= np.interp(example.pair.ix, rows, estimate.uncertainty())).mean())
    fifths = np.minimum(5 * confidence, 4).astype(int)
    values = {
        "error": np.exp([np.mean(errors)] if errors else []),
        "interval_coverage": held,
        "free_ends_placed": placed[related & free],
        "wrong_flagged": confidence[~placed] < LOW_CONFIDENCE,
        "right_flagged": confidence[placed] < LOW_CONFIDENCE,
        "brier_score": (confidence - placed) ** 2,
        "calibration_error": [np.abs(np.bincount(fifths, confidence - placed)).sum() / len(found)],
    }
    return {name: float(np.mean(cases)) for name, cases in values.items() if len(cases)}
