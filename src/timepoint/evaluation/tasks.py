"""What each kind of experiment reads, and how it scores a method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from timepoint.checks import check_choice
from timepoint.evaluation import results
from timepoint.evaluation.averages import recovery_error, with_class_averages
from timepoint.evaluation.discovery_tasks import KnownAnomalies, MotifSets
from timepoint.evaluation.experiment import Experiment
from timepoint.evaluation.hidden_patterns import search_precision
from timepoint.evaluation.known_warps import alignment_error
from timepoint.evaluation.marked_pairs import TUNED_DTW, Pair, PairFolder, mean_error, tuned_dtw_error
from timepoint.evaluation.methods import Method
from timepoint.evaluation.noise import perturbed
from timepoint.evaluation.protocol import accuracy
from timepoint.evaluation.results import Job
from timepoint.evaluation.task import Task
from timepoint.io.archive import Archive, Dataset, Split

_FEW_SERIES, _FEW_SAMPLES = 3, 128


class _OnArchive(Task):
    def __init__(self, experiment: Experiment, archive: Archive) -> None:
        self._archive, self._normalize = archive, experiment.normalize
        self.digests = {name: archive.digest(name) for name in archive.expand(experiment.datasets)}
        for name in list(self.digests) if experiment.min_length else ():
            if max(series.shape[1] for series in archive.split(name, "TRAIN").series) < experiment.min_length:
                del self.digests[name]

    def load(self, name: str) -> Dataset:
        return self._archive.load(name, normalize=self._normalize)

    def first_few(self, data: Dataset) -> Dataset:
        def few(split: Split) -> Split:
            rows = np.unique(split.labels, return_index=True)[1][:_FEW_SERIES]  # of several classes
            rows = np.union1d(rows, np.arange(min(_FEW_SERIES, len(split.labels))))
            return Split([split.series[row][:, :_FEW_SAMPLES] for row in rows], split.labels[rows])

        return replace(data, train=few(data.train), test=few(data.test))


class _UnderNoise(_OnArchive):
    def prepared(self, data: Dataset, job: Job) -> Dataset:
        return perturbed(data, job.condition, job.seed)


class Classification(_UnderNoise):
    abilities, product = ("classify", "fit"), "classes"

    def score(self, method: Method, data: Dataset, job: Job) -> float:
        if method.classify is not None:
            return float(np.mean(method.classify(data.train, data.test.series) == data.test.labels))
        assert method.fit is not None
        return accuracy(method.fit(data.train), data)


class HiddenPatterns(_UnderNoise):
    abilities, product = ("find",), "places"

    def score(self, method: Method, data: Dataset, job: Job) -> float:
        assert method.find is not None
        return search_precision(method.find, data, job.seed)


class WarpedCopies(_UnderNoise):
    abilities, product = ("average",), "average"

    def score(self, method: Method, data: Dataset, job: Job) -> float:
        assert method.average is not None
        return recovery_error(method.average, data, job.seed)


class ClassAverages(WarpedCopies):
    def score(self, method: Method, data: Dataset, job: Job) -> float:
        assert method.average is not None and method.fit is not None
        averaged = with_class_averages(method.average, data, job.seed)
        return accuracy(method.fit(averaged.train), averaged)


class Clustering(_UnderNoise):
    abilities, product = ("cluster",), "clusters"

    def score(self, method: Method, data: Dataset, job: Job) -> float:
        from sklearn.metrics import adjusted_rand_score  # slow to import

        assert method.cluster is not None
        found = method.cluster(data.train.series, len(set(data.train.labels)), job.seed, data.test.series)
        return float(adjusted_rand_score(data.test.labels, found))


class KnownWarps(_OnArchive):
    def score(self, method: Method, data: Dataset, job: Job) -> float:
        assert method.warp is not None
        return alignment_error(method.warp, data, job.condition, job.seed)


class MarkedPairs(Task):
    def __init__(self, experiment: Experiment) -> None:
        assert experiment.pairs is not None
        self._folder, self._normalize = PairFolder(experiment.pairs), experiment.normalize
        fields = (
            list(self._folder.files) if experiment.datasets in (["bundled"], ["all"]) else experiment.datasets
        )
        for field in fields:
            check_choice(f"a field of {experiment.pairs}", field, self._folder.files)
        self.digests = {field: self._folder.digest(field) for field in fields}

    def load(self, name: str) -> list[Pair]:
        return self._folder.load(name, normalize=self._normalize)

    def first_few(self, data: list[Pair]) -> list[Pair]:
        return [data[0]._replace(x=data[0].x[:, :_FEW_SAMPLES], y=data[0].y[:, :_FEW_SAMPLES])]

    def identity(self, method: Method) -> str:
        return "" if method.name == TUNED_DTW else super().identity(method)

    def score(self, method: Method, data: list[Pair], job: Job) -> float:
        return tuned_dtw_error(data) if method.warp is None else mean_error(method.warp, data)


_KINDS: dict[str, Callable[[Experiment, Archive], Task]] = {
    results.CLASSIFICATION: Classification,
    results.ALIGNMENT: KnownWarps,
    results.SEARCH: HiddenPatterns,
    results.AVERAGING: WarpedCopies,
    results.CENTROIDS: ClassAverages,
    results.CLUSTERING: Clustering,
    results.MOTIFS: MotifSets,
    results.ANOMALIES: KnownAnomalies,
}


def task_of(experiment: Experiment, archive: Archive) -> Task:
    if experiment.pairs is not None:
        return MarkedPairs(experiment)
    return _KINDS[experiment.task](experiment, archive)
