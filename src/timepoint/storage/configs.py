"""The configs that ship in the package, and those that extend another."""

from pathlib import Path

import yaml

_PACKAGE = Path(__file__).parent.parent
# A wheel holds them inside the package, and a checkout at its root.
SHIPPED_CONFIGS = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent.parent / "configs"
)


def config_path(name: str, kind: str = "") -> Path:
    """The file at that path, or else the shipped config of that name. `kind` is a subfolder of those."""
    if Path(name).is_file():
        return Path(name)
    shipped = {path.stem: path for path in sorted((SHIPPED_CONFIGS / kind).glob("*.yaml"))}
    found = shipped.get(name.removeprefix("configs/").removeprefix(f"{kind}/").removesuffix(".yaml"))
    if found is None:
        raise FileNotFoundError(f"there is no config file {name}; the shipped ones are {', '.join(shipped)}")
    return found


def with_bases(path: Path, above: tuple[Path, ...] = ()) -> list[str]:
    """What the parser should read, in order: the file that extends no other, then each overlay's text.

    A base beside a config beats a shipped one of that name.
    """
    if path.resolve() in above:
        raise ValueError(f"the config {path} extends itself")
    try:
        overlay = yaml.safe_load(path.read_bytes())
        base = str(overlay.pop("extends"))
    except (yaml.YAMLError, AttributeError, KeyError, TypeError):  # the parser will say if anything is wrong
        return [str(path)]
    beside = (file for file in (path.parent / base, path.parent / f"{base}.yaml") if file.is_file())
    found = next((file for file in beside if not file.samefile(path)), None) or config_path(base)
    return [*with_bases(found, (*above, path.resolve())), yaml.safe_dump(overlay, sort_keys=False)]
