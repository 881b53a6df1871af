"""The configs that ship in the package."""

from pathlib import Path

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
