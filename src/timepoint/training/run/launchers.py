"""Under torchrun or SLURM: all the processes train one model."""

import os

from lightning import Trainer


def torchrun_layout() -> dict[str, int]:
    """The trainer's settings that make torchrun's processes train together."""
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        return {}
    devices = int(os.environ["LOCAL_WORLD_SIZE"])
    return {"devices": devices, "num_nodes": int(os.environ["WORLD_SIZE"]) // devices}


def require_one_model(trainer: Trainer) -> None:
    name = "WORLD_SIZE" if torchrun_layout() else "SLURM_STEP_NUM_TASKS"
    launched = int(os.environ.get(name, 1))
    if launched > 1 and launched != trainer.num_devices * trainer.num_nodes:
        raise ValueError(
            f"{launched} processes were launched, but trainer.devices and trainer.num_nodes make "
            f"{trainer.num_devices * trainer.num_nodes}, so each would train alone: set those to match"
        )
