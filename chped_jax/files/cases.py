"""Finding, loading and saving cases."""

import os
import tomllib
from pathlib import Path

from ..model.case import Case

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the systems inside the package; a checkout holds them beside it.
_BUNDLED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def load_case(source: str | os.PathLike[str], *, power=None, heat=None, loss=None) -> Case:
    """Load a bundled system by name, or a case file by its path."""
    path = _BUNDLED / f"{source}.toml" if source in bundled_names() else Path(source)
    data = tomllib.loads(path.read_text("utf-8"))
    del data["format"]
    return Case(units=data.pop("unit"), **data).with_demand(power, heat)
