"""A value that is computed when it is first needed."""

from collections.abc import Callable
from copy import copy
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """Calling it gives the value. The job is then dropped, and with it whatever the job held.

    There is no lock: two threads may both run the job, which must therefore have no side effects.
    """

    __slots__ = ("_job", "_value")

    def __init__(self, job: Callable[[], Value]) -> None:
        self._job: Callable[[], Value] | None = job
        self._value: Any = None

    def __call__(self) -> Value:
        if (job := self._job) is not None:
            self._value, self._job = job(), None
        return self._value

    def fresh(self) -> "Deferred[Value]":
        """Another with the same job, or with a copy of the value. Neither sees changes to the other's."""
        value = copy(self._value)
        return Deferred(self._job or (lambda: value))
