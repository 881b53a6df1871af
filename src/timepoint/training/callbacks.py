"""The callbacks: 1-NN accuracy as the measure of a model, the choice of the best one, and two guards."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn

from timepoint.evaluation.protocol import accuracy
from timepoint.io.archive import Archive, Dataset, family
from timepoint.matching.learned import TimePoint
from timepoint.matching.raw import DTW
from timepoint.network.conversion import AnyBatchNorm, copied, device_of, snapshot_of
from timepoint.network.settings import InferenceSettings
from timepoint.network.weights import Weights
from timepoint.training.parts.base import ReportingModule, divergence, is_logged_step, reporting_module
from timepoint.training.parts.scores import Scores, alignment_error, selection_on


class NearestNeighbourValidation(Callback):
    """Logs `val/accuracy`, the mean 1-NN accuracy on archive sets, beside raw DTW's.

    When the data has labels, it also scores the test series of the sets that are tuned on, and the training
    series that were set aside. Under DDP, the ranks share out the sets.

    It works under any module that has a `network`, and uses the module's `settings` if it has those. If such
    a module has no validation, the sets are scored after each epoch.

    Args:
        sets: The validation sets: names, `bundled`, or a role in the partition.
        test_sets: The sets that `test` scores.
        ucr_root: The archive folder.
        in_domain: Allow sets whose training series the run tunes on. Their test series stay unseen.

    Example:
        >>> from lightning import Trainer
        >>> from lightning.pytorch.callbacks import EarlyStopping
        >>> from timepoint.training import NearestNeighbourValidation
        >>> callbacks = [NearestNeighbourValidation("GunPoint"), EarlyStopping("val/accuracy", mode="max")]
        >>> trainer = Trainer(max_epochs=20, callbacks=callbacks)
    """

    def __init__(
        self,
        sets: str | list[str] = "bundled",
        test_sets: str | list[str] = "bundled",
        ucr_root: str | None = None,
        in_domain: bool = False,
    ) -> None:
        self._archive = Archive(ucr_root)
        self._sets, self._test_sets, self._in_domain = sets, test_sets, in_domain
        self._raw_dtw: dict[str, float] = {}
        self._loaded: dict[str, Dataset] = {}
        self._tuned: list[str] = []
        self.datasets: list[Dataset] = []
        self.labelled: list[Dataset] = []
        self.scores: Scores | None = None
        self.scored_step: int | None = None

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Read the sets, so that any fault in them shows before training does."""
        if stage == "predict":
            return
        _network_of(pl_module)
        data = trainer.datamodule if stage != "test" else None  # type: ignore[attr-defined]
        self.labelled, real_sets = getattr(data, "labelled", []), getattr(data, "real_sets", ())
        names = self._archive.expand(self._test_sets if stage == "test" else self._sets)
        if not names and not self.labelled:
            raise ValueError(f"validation.{'test_sets' if stage == 'test' else 'sets'} names no data set")
        families = {family(name) for name in real_sets} if self.labelled else set()
        unseen = [] if self._in_domain else names
        if stage == "fit" and (overlap := _same_family(unseen, real_sets)):
            raise ValueError(
                f"validating on a family that the run trains on needs validation.in_domain: {overlap}"
            )
        if overlap := _same_family(unseen, getattr(pl_module, "trained_on", ())):
            warnings.warn(f"these weights have seen the sets that score them: {overlap}")
        archives = dict.fromkeys(data.archive_sets, data.archive) if data and self.labelled else {}
        archives |= {name: self._archive for name in names if name not in archives}
        for name in archives.keys() - self._loaded.keys():
            self._loaded[name] = archives[name].load(name)
        self.datasets = [self._loaded[name] for name in archives]
        self._tuned = [name for name in archives if family(name) in families]
        self.scores = self.scored_step = None

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._log(trainer, "val")

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.enable_validation and not isinstance(pl_module, ReportingModule):
            self._log(trainer, "val")

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log(trainer, "test")

    def score(self, trainer: Trainer) -> dict[str, float]:
        """Score the model as it is now, outside Lightning's own validations.

        Args:
            trainer: A trainer that has this callback, and that has begun a run.

        Returns:
            The values that a validation logs, by name.

        Example:
            >>> from lightning import Trainer
            >>> from timepoint.training import InfoNCE, NearestNeighbourValidation, PairDataModule
            >>> from timepoint.training import TimePointModule
            >>> validation = NearestNeighbourValidation(test_sets="GunPoint")
            >>> trainer = Trainer(callbacks=[validation], logger=False, enable_progress_bar=False)
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> _ = trainer.test(module, PairDataModule(), verbose=False)
            >>> validation.score(trainer)["accuracy/GunPoint"] > 0.9
            True
        """
        module = trainer.lightning_module
        if trainer.world_size > 1:  # batch statistics differ by rank, and rank 0's are the ones saved
            for buffer in _network_of(module).buffers():
                torch.distributed.broadcast(buffer, 0)
        threads, weights = torch.get_num_threads() if trainer.world_size > 1 else None, _weights_of(module)
        _require_channels(weights, self.datasets)
        matcher, found = TimePoint(weights, threads=threads), {}
        for dataset in self.datasets[trainer.global_rank :: trainer.world_size]:
            if dataset.name not in self._raw_dtw:
                self._raw_dtw[dataset.name] = accuracy(DTW(threads=threads).nearest, dataset)
            found[dataset.name] = accuracy(matcher.nearest, dataset), self._raw_dtw[dataset.name]
        for rank in range(trainer.world_size):
            found |= trainer.strategy.broadcast(found, rank)
        model, raw_dtw = ({dataset.name: found[dataset.name][n] for dataset in self.datasets} for n in (0, 1))
        selection = selection_on(matcher, self.labelled) if trainer.is_global_zero else None
        self.scores = Scores(model, raw_dtw, self._tuned, trainer.strategy.broadcast(selection))
        self.scored_step, values = trainer.global_step, self.scores.values()
        return values | {"alignment_error": alignment_error(weights, threads)} if self.datasets else values

    def _log(self, trainer: Trainer, stage: str) -> None:
        module, values = trainer.lightning_module, {f"{stage}/{n}": v for n, v in self.score(trainer).items()}
        if isinstance(module, ReportingModule):
            module.report(values)
        else:
            module.log_dict(values, batch_size=1, sync_dist=True)


class BestModel(Callback):
    """Scores the start and the end too. With labels, only series that were set aside choose the best."""

    def __init__(self, validation: NearestNeighbourValidation) -> None:
        self._validation = validation
        # The best model's step, scores and network. In a run with labels, `start` has the same of step 0.
        self._state: dict[str, Any] = {}

    @property
    def best_step(self) -> int:
        return self._state["step"]

    @property
    def best_scores(self) -> Scores:
        return Scores.from_dict(self._state["scores"])

    @property
    def start_scores(self) -> Scores:
        return Scores.from_dict(self._state.get("start", self._state)["scores"])

    def weights(self, module: LightningModule) -> Weights:
        return _with_state(module, self._state["network"])

    def start_weights(self, module: LightningModule) -> Weights:
        return _with_state(module, self._state.get("start", self._state)["network"])

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # A resumed run may have gained or lost its labels, and then its scores cannot be compared.
        if not self._state or ("start" in self._state) != bool(self._validation.labelled):
            self._state = {}
            self._score_now(trainer)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._consider(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._validation.scored_step != trainer.global_step:
            self._score_now(trainer)

    def _score_now(self, trainer: Trainer) -> None:
        reporting_module(trainer).record("val", self._validation.score(trainer))
        self._consider(trainer)

    def _consider(self, trainer: Trainer) -> None:
        scores = self._validation.scores
        assert scores is not None
        if is_best := not self._state or self._is_better(scores):
            state = _network_of(trainer.lightning_module).state_dict()
            network = {name: value.cpu().clone() for name, value in state.items()}
            best = {"step": trainer.global_step, "scores": asdict(scores), "network": network}
            start = {"start": self._state.get("start", best)} if self._validation.labelled else {}
            self._state = {**best, **start}
        self._on_scores(trainer, scores, is_best)

    def _is_better(self, scores: Scores) -> bool:
        if not self._validation.labelled:
            return scores.mean > self.best_scores.mean
        now, best, start = scores.selection, self.best_scores.selection, self.start_scores.selection
        if now is None or best is None or start is None:  # too few series to set any aside
            return False
        return now.is_gain_on(start) and now.soft_accuracy > best.soft_accuracy

    def _on_scores(self, trainer: Trainer, scores: Scores, is_best: bool) -> None:
        """For a subclass that saves or shows them."""


class FiniteLoss(Callback):
    """Stops a run whose loss is infinite or NaN. Off the CPU, it looks only at the steps that are logged."""

    def __init__(self) -> None:
        self._all_finite: Tensor | bool = True

    def on_before_backward(self, trainer: Trainer, pl_module: LightningModule, loss: Tensor) -> None:
        self._all_finite = loss.detach().isfinite() & self._all_finite
        if (loss.is_cpu or is_logged_step(trainer)) and not self._all_finite:
            raise divergence("loss", trainer.global_step)


class FrozenBatchNorm(Callback):
    """Keeps batch norm's statistics as they are in the starting weights."""

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        self._set_mode(pl_module, training=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._set_mode(pl_module, training=True)

    def _set_mode(self, module: LightningModule, *, training: bool) -> None:
        for layer in _network_of(module).modules():
            if isinstance(layer, AnyBatchNorm):
                layer.train(training)


def _network_of(module: LightningModule) -> nn.Module:
    network = getattr(module, "network", None)
    if not isinstance(network, nn.Module):
        raise ValueError(
            f"NearestNeighbourValidation scores a module's `network`, and {type(module).__name__} has no "
            "torch module of that name"
        )
    return network


def _weights_of(module: LightningModule) -> Weights:
    if isinstance(module, ReportingModule):
        module.require_finite_weights()
        return module.weights()
    own = getattr(module, "settings", None)
    settings = own if isinstance(own, InferenceSettings) else InferenceSettings()
    return Weights(snapshot_of(_network_of(module)), settings)


def _with_state(module: LightningModule, state: dict[str, Any]) -> Weights:
    assert isinstance(module, ReportingModule)
    weights, network = module.weights(), copied(_network_of(module))
    network.load_state_dict(state)
    device = device_of(weights.snapshot.custom or network)
    return replace(weights, snapshot=snapshot_of(network, device))


def _require_channels(weights: Weights, datasets: list[Dataset]) -> None:
    for dataset in datasets:
        if weights.snapshot.channels not in (None, count := len(dataset.train.series[0])):
            raise ValueError(
                f"the network takes {weights.snapshot.channels} channels, but {dataset.name} has {count}: "
                "name sets that fit in validation.sets and validation.test_sets"
            )


def _same_family(scored: Iterable[str], trained: Iterable[str]) -> str:
    trained_by_family = {family(name): name for name in trained}
    return ", ".join(
        name if name == other else f"{name} (as {other})"
        for name in scored
        if (other := trained_by_family.get(family(name)))
    )
