"""From the name of a torch device to the options of a `Trainer`, and back to words."""

import sys
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from timepoint.dtw.torch_backend import check_device


def trainer_options_for(device: str) -> dict[str, Any]:
    """`auto` is a GPU if Lightning finds one, and else the CPU."""
    if device == "auto":
        return {"accelerator": "auto", "devices": 1}
    check_device(device)
    place = torch.zeros(0, device=device).device  # with its index
    if place.type == "cuda":
        return {"accelerator": "cuda", "devices": [place.index]}
    if place.type in ("cpu", "mps"):
        return {"accelerator": place.type, "devices": 1}
    # Some devices' tensors cannot be made in inference mode, and it gains nothing here.
    return {"strategy": SingleDeviceStrategy(place, _OtherAccelerator()), "inference_mode": False}


def device_name(trainer: Trainer) -> str:
    device = trainer.strategy.root_device
    name = f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)
    return name if trainer.world_size == 1 else f"{name}, as one of {trainer.world_size} processes"


class DeviceNote(Callback):
    """Says which device trains. Lightning's own lines about that are silenced with its other advice."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            print(f"Training on {device_name(trainer)}", file=sys.stderr)


class _OtherAccelerator(Accelerator):
    """For one device of a kind that torch knows and Lightning does not."""

    def setup_device(self, device: torch.device) -> None:
        pass

    def teardown(self) -> None:
        pass

    @staticmethod
    def parse_devices(devices: Any) -> Any:
        return devices

    @staticmethod
    def get_parallel_devices(devices: Any) -> Any:
        return []

    @staticmethod
    def auto_device_count() -> int:
        return 1

    @staticmethod
    def is_available() -> bool:
        return True

    @staticmethod
    def name() -> str:
        return "other"
