"""What to evaluate: from a config file, from flags, or from both."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from timepoint.checks import check_choice, check_count
from timepoint.evaluation import known_warps, motif_cases, noise, results
from timepoint.evaluation.marked_pairs import MARKS, TUNED_DTW
from timepoint.storage.configs import config_path

_USUAL_METHODS = {
    results.CLASSIFICATION: ["dtw", "timepoint"],
    results.ALIGNMENT: ["dtw", "dtw:penalty=0.2:smooth=3", "timepoint:refine=false", "timepoint"],
    results.SEARCH: ["mass", "dtw", "timepoint"],
    results.MOTIFS: ["dtw", "timepoint"],
    results.ANOMALIES: ["dtw", "timepoint"],
    **{
        task: ["euclidean", "dtw", "timepoint"]
        for task in (results.AVERAGING, results.CENTROIDS, results.CLUSTERING)
    },
}


@dataclass
class Experiment:
    task: str = results.CLASSIFICATION
    datasets: list[str] = field(default_factory=lambda: ["bundled"])
    min_length: int = 0  # sets whose longest training series is shorter are left out
    methods: list[str] = field(default_factory=list)
    models: dict[str, str] = field(default_factory=dict)  # short names for weight files
    conditions: list[str] = field(default_factory=list)
    seeds: int = 1  # repeats of each condition that is random
    normalize: bool = True
    pairs: str | None = None  # a folder of pairs with known marks, to align instead of the archive's sets
    recordings: str | None = None  # a folder of recordings with known motifs or anomalies

    def __post_init__(self) -> None:
        check_choice("task", self.task, results.TASKS)
        check_count("seeds", self.seeds)
        is_discovery = self.task in (results.MOTIFS, results.ANOMALIES)
        if self.recordings is not None and not is_discovery:
            raise ValueError(f"recordings are for the tasks motifs and anomalies, not for {self.task}")
        if is_discovery and not self.methods:
            peers = ["stumpy", "locomotif"][: 1 + (self.task == results.MOTIFS)]
            self.methods = [*filter(find_spec, peers), *_USUAL_METHODS[self.task]]
        if self.pairs is not None:
            if self.task != results.ALIGNMENT:
                raise ValueError(f"pairs are for the alignment task, not for {self.task}")
            self.methods = [TUNED_DTW, *(self.methods or ["timepoint"])]
            self.conditions = self.conditions or [MARKS]
        elif TUNED_DTW in self.methods:
            raise ValueError(f"method {TUNED_DTW} is tuned on known marks, so it needs --pairs")
        self.methods = list(dict.fromkeys(self.methods or _USUAL_METHODS[self.task]))
        self.conditions = self.conditions or (
            list(known_warps.CONDITIONS) if self.task == results.ALIGNMENT else [noise.CLEAN]
        )
        for condition in self.conditions:
            self.repeats(condition)

    def repeats(self, condition: str) -> int:
        if self.pairs is not None:
            check_choice("the condition for pairs", condition, [MARKS])
            return 1
        if self.task == results.ALIGNMENT:
            check_choice("a condition", condition, known_warps.CONDITIONS)
            return self.seeds
        if self.task in (results.MOTIFS, results.ANOMALIES):
            known = motif_cases.CONDITIONS if self.task == results.MOTIFS else [noise.CLEAN]
            check_choice("a condition", condition, known)
            return 1 if condition == noise.CLEAN else self.seeds
        return self.seeds if noise.is_random(condition) or self.task != results.CLASSIFICATION else 1


def load_experiment(config: str | None, overrides: dict[str, Any]) -> Experiment:
    """A shipped or a user's config, if any, under the overrides that are not None."""
    try:
        stored: Any = OmegaConf.load(config_path(config, "experiments")) if config else {}
        given = {key: value for key, value in overrides.items() if value is not None}
        experiment = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(Experiment), stored, given))
    except (OmegaConfBaseException, yaml.YAMLError) as error:
        raise ValueError(f"config {config}: {str(error).splitlines()[0]}") from None
    assert isinstance(experiment, Experiment)
    return experiment
