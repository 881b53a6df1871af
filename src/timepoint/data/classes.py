"""Labelled series for tuning: checking them, setting some aside, and batches of a few classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timepoint.data.warps import CpabWarps
from timepoint.io.archive import Split
from timepoint.network.settings import LengthRule
from timepoint.series import resample, sample_at, z_normalize

_FEWEST_OF_A_CLASS = 4  # in a batch, if the class has them
_WARPED_SHARE, _WARP_VARIANCE, _WARP_SMOOTHNESS = 0.5, 0.25, 0.5  # larger warps hide the classes
_KNOTS = np.linspace(0, 1, 65)
_LENGTH_STEP = 1.5  # series run in groups of one length, and lengths this close share a group
_MOST_VALUES = 2048  # of one series in a step, which bounds its time and memory


class ClassBatch(NamedTuple):
    series: list[np.ndarray]  # groups (count, channels, length) of one length each, z-normalised
    classes: np.ndarray  # a number for each series, through all the groups


def check_classes(labelled: Split, name: str) -> None:
    """Require labels that say both what is alike and what is not."""
    if len(labelled.labels) != len(labelled.series):
        raise ValueError(f"{name} has {len(labelled.series)} series, but {len(labelled.labels)} labels")
    classes, sizes = np.unique(labelled.labels, return_counts=True)
    if len(classes) < 2:
        raise ValueError(
            f"{name} has only one class, {classes[0]}: give at least two, or tune without labels "
            "(labels=None, or --data.labels false)"
        )
    if sizes.max() < 2:
        raise ValueError(
            f"no class of {name} has two members, so its labels do not say which series are alike"
        )


def set_aside(labels: np.ndarray, share: float, most: int, rng: np.random.Generator) -> np.ndarray:
    """The indices of that share of each class, up to `most` in all. Each keeps a member; one keeps two."""
    share, chosen, due = min(share, most / len(labels)), [], rng.random()
    for rank, members in enumerate(sorted(_members(labels), key=len, reverse=True)):
        due += share * len(members)  # what one class cannot give is carried on to the next
        count = min(int(due), len(members) - (1 if rank else 2), int(np.ceil(share * len(members))))
        chosen.append(rng.permutation(members)[:count])
        due -= count
    return np.sort(np.concatenate(chosen))


class ClassBatchMaker:
    """Makes batches from labelled sets. Each is of one set, since labels mean nothing across sets."""

    def __init__(self, sets: Sequence[Split], rule: LengthRule, *, all_channels: bool = False) -> None:
        self._all_channels = all_channels  # in their order, as a network that mixes them needs
        self._sets = [(one.series, _members(one.labels), _grouped_lengths(one.series, rule)) for one in sets]
        self._warps = CpabWarps(smoothness=_WARP_SMOOTHNESS)

    def batch(self, rng: np.random.Generator, size: int) -> ClassBatch:
        """At most `size` series, with at least two classes, and two members of one."""
        series, classes, lengths = self._sets[rng.integers(len(self._sets))]
        chosen, numbers = _draw(rng, classes, max(size, 4))
        order = np.argsort(lengths[chosen], kind="stable")
        chosen, numbers, longest = chosen[order], numbers[order], lengths[chosen].max()
        # A distance is a sum over channels and time, so a part that all the series share stands in for it.
        channels = rng.permutation(len(series[0]))[: max(1, _MOST_VALUES // longest)]
        channels = np.arange(len(series[0])) if self._all_channels else channels
        share = min(1.0, _MOST_VALUES / longest)
        start = rng.uniform(0, 1 - share)
        warps = self._warps.warp(self._warps.sample(rng, len(chosen), _WARP_VARIANCE), _KNOTS)
        warps[rng.random(len(chosen)) >= _WARPED_SHARE] = _KNOTS
        groups: dict[int, list[np.ndarray]] = {}
        for index, warp in zip(chosen, warps, strict=True):
            length = int(lengths[index])
            time = start + share * np.linspace(0, 1, max(1, int(share * length)))
            whole = resample(z_normalize(series[index][channels]), length)
            groups.setdefault(length, []).append(
                sample_at(whole, np.interp(time, _KNOTS, warp) * (length - 1))
            )
        return ClassBatch([np.array(group, np.float32) for group in groups.values()], numbers)


def _members(labels: np.ndarray) -> list[np.ndarray]:
    """Each class's indices, in the order in which the classes first occur, whatever they are called."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return [np.flatnonzero(numbers == number) for number in np.argsort(firsts)]


def _grouped_lengths(series: list[np.ndarray], rule: LengthRule) -> np.ndarray:
    """Each series' working length, moved to the nearest of a few around the median."""
    lengths = np.array([rule.working_length(one.shape[1]) for one in series])
    steps = np.rint(np.log(lengths / np.median(lengths)) / np.log(_LENGTH_STEP))
    return np.rint(np.median(lengths) * _LENGTH_STEP**steps).astype(int).clip(min=1)


def _draw(rng: np.random.Generator, classes: list[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Series' indices and their classes' numbers. Large classes come more often, but not in proportion."""
    sizes = np.array([len(members) for members in classes])
    order = np.argsort(rng.exponential(size=len(sizes)) / np.sqrt(sizes))
    order = np.roll(order, -int(np.argmax(sizes[order] > 1)))
    each = min(max(_FEWEST_OF_A_CLASS, size // len(classes)), size // 2)
    drawn = [(index, number) for number in order[:size] for index in rng.permutation(classes[number])[:each]]
    chosen, numbers = np.array(drawn[:size]).T
    return chosen, numbers
