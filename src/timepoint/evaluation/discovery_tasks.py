"""The tasks `motifs` and `anomalies`: on a folder of recordings, or on recordings made of an archive set."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from timepoint.checks import check_choice
from timepoint.evaluation import anomaly_cases, motif_cases
from timepoint.evaluation.anomaly_cases import AnomalyCase
from timepoint.evaluation.experiment import Experiment
from timepoint.evaluation.methods import Method
from timepoint.evaluation.motif_cases import MotifCase, MotifCases
from timepoint.evaluation.results import Job
from timepoint.evaluation.task import Task
from timepoint.io.archive import Archive

_FEW_SAMPLES = 400


class _Discovery(Task):
    def __init__(self, experiment: Experiment, archive: Archive) -> None:
        self._archive, self._folder = archive, experiment.recordings and Path(experiment.recordings)
        if not self._folder:
            self.digests = {name: archive.digest(name) for name in archive.expand(experiment.datasets)}
            return
        files = self._files(self._folder)
        if not files:
            raise ValueError(f"{self._folder} holds no recordings for the task {experiment.task}")
        names = list(files) if experiment.datasets in (["bundled"], ["all"]) else experiment.datasets
        digests = {path: hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in set(files.values())}
        for name in names:
            check_choice(f"a set in {self._folder}", name, files)
        self.digests = {name: digests[files[name]] for name in names}

    def _files(self, folder: Path) -> dict[str, Path]:
        raise NotImplementedError

    def _splits(self, name: str) -> Any:
        dataset = self._archive.load(name)
        return dataset.train, dataset.test


class MotifSets(_Discovery):
    abilities, product = ("motifs",), "motifs"

    def _files(self, folder: Path) -> dict[str, Path]:
        return {path.stem: path for path in sorted(folder.glob("motifs/*.npz"))}

    def load(self, name: str) -> MotifCases:
        if self._folder:
            return motif_cases.read_cases(self._files(self._folder)[name])
        return motif_cases.made_cases(*self._splits(name))

    def prepared(self, data: MotifCases, job: Job) -> MotifCases:
        if job.condition == "clean":
            return data
        rng = np.random.default_rng(job.seed)
        return MotifCases(*([case.stretched(rng) for case in split] for split in data))

    def first_few(self, data: MotifCases) -> MotifCases:
        few = [MotifCase([np.sin(np.arange(40.0) / 5)[None]] * 3, np.zeros(3, int), (40, 40))]
        return MotifCases(few, few)

    def score(self, method: Method, data: MotifCases, job: Job) -> float:
        assert method.motifs is not None
        return motif_cases.mean_f1(method.motifs(data.validation), data.test)


class KnownAnomalies(_Discovery):
    abilities, product = ("anomaly",), "anomalies"

    def _files(self, folder: Path) -> dict[str, Path]:
        return dict.fromkeys(anomaly_cases.listed_cases(folder), folder / "anomalies.npz")

    def load(self, name: str) -> list[AnomalyCase]:
        if self._folder:
            return [anomaly_cases.read_case(self._folder, name)]
        return anomaly_cases.planted_cases(*self._splits(name))

    def first_few(self, data: list[AnomalyCase]) -> list[AnomalyCase]:
        normal, recording, span = data[0]
        return [AnomalyCase(normal[:, :_FEW_SAMPLES], recording[:, :_FEW_SAMPLES], span)]

    def score(self, method: Method, data: list[AnomalyCase], job: Job) -> float:
        assert method.anomaly is not None
        return anomaly_cases.hit_rate(method.anomaly, data)
