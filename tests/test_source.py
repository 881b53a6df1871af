"""The source's own rules: documented public names, one meaning for a name, and no reaching into privates."""

import ast
import inspect
import re
from collections import Counter
from importlib import import_module

import pytest
from support import ROOT

from timepoint.dtw.problem import Recurrence
from timepoint.dtw.torch_backend import batched_dtw

SOURCES = {path: ast.parse(path.read_text()) for path in sorted((ROOT / "src/timepoint").rglob("*.py"))}
PACKAGES = [
    import_module(f"timepoint{name}") for name in ("", ".audio", ".data", ".network", ".plots", ".training")
]
PUBLIC = [getattr(package, name) for package in PACKAGES for name in package.__all__]
LIGHTNING_HOOK = re.compile(r"on_.*|(training|validation|test)_step|.*_dataloader|setup|configure_optimizers")


def methods_of(kind):
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        is_ours = (getattr(method, "__module__", None) or "").startswith("timepoint")
        if is_ours and not name.startswith("_") and not LIGHTNING_HOOK.fullmatch(name):
            yield method


CALLABLES = [
    *PUBLIC,
    *(method for kind in filter(inspect.isclass, PUBLIC) for method in methods_of(kind)),
    Recurrence,
    batched_dtw,
]


@pytest.mark.parametrize("public", CALLABLES, ids=lambda public: public.__qualname__)
def test_help_gives_the_parameters_the_result_and_an_example(public):
    text, is_class = inspect.getdoc(public), inspect.isclass(public)
    signature = inspect.signature(public)
    for name, parameter in signature.parameters.items():
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if name != "self" and not name.startswith("_") and not (is_class and is_variadic):
            assert re.search(rf"^\s*{name} ?:", text, re.MULTILINE), name
            assert is_variadic or not str(parameter.annotation).startswith("typing.Any"), name
    assert is_class or signature.return_annotation is None or "Returns:" in text
    assert ">>> " in text


def test_no_package_uses_a_private_name_of_another():
    def package(path):
        return path.relative_to(ROOT / "src/timepoint").parts[0]

    def is_private(name):
        return name.startswith("_") and not name.startswith("__")

    owners, uses = {}, []
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners.setdefault(node.name, set()).add(package(path))
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners.setdefault(getattr(node, "id", None) or node.attr, set()).add(package(path))
            elif isinstance(node, ast.Attribute):
                uses.append((node.attr, package(path)))
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("timepoint"):
                assert not any(is_private(alias.name) for alias in node.names), path
    assert not {
        (name, user) for name, user in uses if is_private(name) and user not in owners.get(name, {user})
    }


def test_no_two_classes_share_a_name():
    classes = [node.name for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(classes).items() if count > 1 and not name.startswith("_")]


@pytest.mark.parametrize(
    "path",
    [
        "data.pairs.PairRecipe",
        "dtw.problem.Recurrence",
        "dtw.torch_backend.batched_dtw",
        "io.options.ReadOptions",
        "network.model.Network",
        "network.settings.InferenceSettings",
        "network.settings.LengthRule",
        "series.GapWarning",
        "training.losses.InfoNCE",
        "training.losses.MarginLoss",
        "weighing.Weighing",
    ],
)
def test_released_import_paths_work(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(import_module(f"timepoint.{module}"), name))


def test_each_package_has_a_folder_of_tests():
    packages = {path.parent.name for path in (ROOT / "src/timepoint").glob("*/__init__.py")}
    assert packages == {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
