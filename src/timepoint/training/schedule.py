"""The default learning-rate schedule."""

import math

from lightning import Trainer


def rate_share(step: int, steps: float, warmup: float) -> float:
    """The learning rate as a share of its peak: a linear rise, then a cosine decay to zero."""
    if math.isinf(steps):
        return 1.0
    rising = int(warmup * steps)
    if step < rising:
        return (step + 1) / rising
    return (1 + math.cos(math.pi * min(1.0, (step - rising) / max(steps - rising, 1)))) / 2


def planned_steps(trainer: Trainer) -> float:
    """The run's length, whether it was given in steps or in epochs. Infinite if it has none."""
    steps = trainer.estimated_stepping_batches
    return steps if steps >= 0 else math.inf
