"""What the runner asks of any kind of experiment."""

from abc import ABC, abstractmethod
from typing import Any

from timepoint.evaluation.methods import Method
from timepoint.evaluation.results import Job


class Task(ABC):
    digests: dict[str, str]  # of the files of each set that is to be scored
    abilities: tuple[str, ...] = ("warp",)  # a method needs one of these
    product = "alignment"

    @abstractmethod
    def load(self, name: str) -> Any: ...

    @abstractmethod
    def first_few(self, data: Any) -> Any:
        """Just enough of a set to compile and load a method's kernels."""

    @abstractmethod
    def score(self, method: Method, data: Any, job: Job) -> float: ...

    def prepared(self, data: Any, job: Job) -> Any:
        """A set under a job's condition. This is not timed."""
        return data

    def identity(self, method: Method) -> str:
        """What differs whenever the method's results may. A method that cannot do the task is an error."""
        if all(getattr(method, ability) is None for ability in self.abilities):
            raise ValueError(f"method {method.name} gives no {self.product}")
        return f"{method.identity} {method.aligner if 'warp' in self.abilities else ''}".strip()
