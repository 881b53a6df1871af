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


def with_bases(path: Path, above: tuple[Path, ...] = ()) -> list[Path]:
    """A config, after those that it `extends`. A base beside it beats a shipped one of that name."""
    if path.resolve() in above:
        raise ValueError(f"the config {path} extends itself")
    try:
        base = yaml.safe_load(path.read_bytes()).get("extends")
    except (yaml.YAMLError, AttributeError):  # the parser of configs will say what is wrong
        base = None
    if base is None:
        return [path]
    beside = path.parent / f"{str(base).removesuffix('.yaml')}.yaml"
    found = beside if beside.is_file() and not beside.samefile(path) else config_path(str(base))
    return [*with_bases(found, (*above, path.resolve())), path]
