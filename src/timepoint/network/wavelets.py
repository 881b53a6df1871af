"""`WTConv.forward` without its gain and bias, folded for inference on the CPU.

A level's analysis, band filters and synthesis are all linear. Together they are six taps on the level's input
for each of its even and odd outputs, plus a share of what coarser levels give. So no high band is ever made.
"""

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel
from timepoint.compute.simd import Pointer, advance, lanes, load, multiply_add, store

_TAPS = 6
_LEVEL = 2 + 2 * (_TAPS + 1)  # rows: the low band's two taps; then for each phase, the taps and the share
ZEROS_BEFORE, ZEROS_AFTER = 2, 3  # steps that the taps reach past each end
_SPARE = ZEROS_BEFORE + ZEROS_AFTER


def folded_rows(stage: dict[str, np.ndarray]) -> np.ndarray:
    """(rows, channels) in the order that `wtconv` reads."""
    analysis, synthesis, bands, base = (
        stage[f"temporal.{name}"].astype(np.float64)
        for name in ("analysis", "synthesis", "band_taps", "base_taps")
    )
    bands *= stage["temporal.band_scale"][:, :, None]
    levels, channels = len(bands), base.shape[1]
    taps = np.einsum("bpc,lbtc,bec->lptec", synthesis, bands, analysis).reshape(levels, 2, _TAPS, channels)
    taps[0, 0, 1:4] += base * stage["temporal.base_scale"]
    rows = [np.vstack([analysis[0], even, synthesis[0, 0], odd, synthesis[0, 1]]) for even, odd in taps]
    return np.vstack(rows)


def scratch_steps(length: int, levels: int) -> int:
    """The vectors of scratch space that `wtconv` needs."""
    return 2 * (length + levels * (_SPARE + 1))


@inner_kernel
def wtconv(
    source: Pointer,
    length: int,
    channels: int,
    panels: Pointer,
    levels: int,
    scratch: Pointer,
    target: Pointer,
) -> None:
    """From (length, channels), with zeros at each end, to every second step."""
    width, zero = lanes(source), simd.filled(source, 0.0)
    for channel in range(0, channels, width):
        taps, own = advance(panels, channel * levels * _LEVEL), advance(source, channel)
        finer, step, low = own, channels, advance(scratch, ZEROS_BEFORE * width)
        for level in range(1, levels):
            count, first, second = ((length - 1) >> level) + 1, load(taps, 0), load(taps, width)
            for t in range(count):
                odd = load(finer, (2 * t + 1) * step) * second
                store(low, t * width, multiply_add(load(finer, 2 * t * step), first, odd))
            for t in range(ZEROS_BEFORE):
                store(low, (-1 - t) * width, zero)
            for t in range(ZEROS_AFTER):
                store(low, (count + t) * width, zero)
            finer, step, taps = low, width, advance(taps, _LEVEL * width)
            low = advance(low, 2 * (count + _SPARE) * width)
        coarser = low
        for level in range(levels - 1, -1, -1):
            count = ((length - 1) >> level) + 1
            low = advance(low, -2 * (count + _SPARE) * width) if level else own
            sums = advance(low, (count + _SPARE) * width) if level else advance(target, channel)
            step, target_step = (width, 2 * width) if level else (channels, channels)
            for phase in range(2 if level else 1):
                row, into = advance(taps, (2 + phase * (_TAPS + 1)) * width), advance(sums, phase * width)
                _filter(low, step, row, coarser, level < levels - 1, into, target_step, (count + 1) // 2)
            coarser, taps = sums, advance(taps, -_LEVEL * width)


@inner_kernel
def _filter(
    source: Pointer,
    step: int,
    taps: Pointer,
    coarser: Pointer,
    has_coarser: bool,
    target: Pointer,
    target_step: int,
    count: int,
) -> None:
    width = lanes(source)
    a, b, c = load(taps, 0), load(taps, width), load(taps, 2 * width)
    d, e, f = load(taps, 3 * width), load(taps, 4 * width), load(taps, 5 * width)
    share = load(taps, _TAPS * width)
    for t in range(count):
        x = advance(source, (2 * t - ZEROS_BEFORE) * step)
        early = multiply_add(load(x, 2 * step), c, multiply_add(load(x, step), b, load(x, 0) * a))
        late = multiply_add(load(x, 5 * step), f, multiply_add(load(x, 4 * step), e, load(x, 3 * step) * d))
        if has_coarser:
            early = multiply_add(load(coarser, t * width), share, early)
        store(target, t * target_step, early + late)
