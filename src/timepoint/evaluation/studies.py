"""Several weights as several methods, of which a folder of runs is one method with a model for each seed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from timepoint.evaluation.methods import Method, MethodFactory, parse_method, takes_weights
from timepoint.network.weights import is_shipped
from timepoint.storage.runs import MODEL, StoredRun, is_run, recipe_differences, seeds_in

Say = Callable[[str], None]
MethodKey = tuple[str, int | None]  # the name in the results, and the seed of the run that trained it


class _Source(NamedTuple):
    """Weights as the user named them."""

    typed: str
    label: str
    runs: list[StoredRun]  # none, for a file or a shipped name


def methods_by_run(
    names: Sequence[str], compared: Sequence[str], factory: MethodFactory, say: Say
) -> dict[MethodKey, Method]:
    """A method that takes weights, and names none, is made for each of those `compared`."""
    sources = _labelled([_source(typed, factory, say) for typed in compared], names)
    methods: dict[MethodKey, Method] = {}
    if sources and not any(
        takes_weights(kind) and "weights" not in own for kind, own in map(parse_method, names)
    ):
        say("--weights is not used, because no method is left to take them")
    for name in names:
        kind, options = parse_method(name)
        if "weights" in options:
            methods |= _for_each_run(name, name, _source(options["weights"], factory, say), factory)
        elif takes_weights(kind) and sources:
            for source in sources:
                is_alone = len(sources) == 1 and not source.runs
                methods |= _for_each_run(name, name if is_alone else _renamed(name, source), source, factory)
        else:
            methods[name, None] = factory.make(name)
    return methods


def _source(typed: str, factory: MethodFactory, say: Say) -> _Source:
    target = factory.models.get(typed, typed)
    if is_shipped(target) or not Path(target).is_dir():
        return _Source(typed, Path(typed).stem, [])
    runs, folder = seeds_in(Path(target), say), Path(target).resolve()
    label = typed if typed in factory.models else (folder.parent if is_run(folder) else folder).name
    return _Source(typed, label, runs)


def _labelled(sources: list[_Source], taken: Sequence[str]) -> list[_Source]:
    """Short labels hold unless they are ambiguous. Runs of one recipe share theirs."""
    ambiguous = set(taken)
    for first, second in combinations(sources, 2):
        if first.label == second.label and not _are_seeds_of_one(first.runs, second.runs):
            ambiguous.add(first.label)
    return [one._replace(label=one.typed) if one.label in ambiguous else one for one in sources]


def _are_seeds_of_one(first: list[StoredRun], second: list[StoredRun]) -> bool:
    is_shared = {run.seed for run in first} & {run.seed for run in second}
    return bool(first and second) and not is_shared and not recipe_differences(first[0], second[0])


def _renamed(name: str, source: _Source) -> str:
    kind, colon, options = name.strip().partition(":")
    return f"{source.label}{colon}{options}" if kind == "timepoint" else f"{kind}:weights={source.label}"


def _for_each_run(name: str, shown: str, source: _Source, factory: MethodFactory) -> dict[MethodKey, Method]:
    factory = replace(factory, defaults={**factory.defaults, "weights": source.typed})
    if not source.runs:
        return {(shown, None): factory.make(name)}
    return {
        (shown, run.seed): replace(factory, models={source.typed: str(run.path / MODEL)}).make(name)
        for run in source.runs
    }
