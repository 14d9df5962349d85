"""Reads settings as DVC does."""

import re
from pathlib import Path
from typing import Any

import yaml

from paper import paths


class _Loader(yaml.SafeLoader):
    """PyYAML takes 1e-3 for text, where DVC and YAML 1.2 see a number."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def parse(text: str) -> Any:
    return yaml.load(text, _Loader)


def load(path: Path = paths.PARAMS) -> dict[str, Any]:
    return parse(Path(path).read_text(encoding="utf-8"))


def section(name: str, path: Path = paths.PARAMS) -> dict[str, Any]:
    """One section of a params file. Dots reach nested ones."""
    found = load(path)
    for key in name.split("."):
        if not isinstance(found.get(key), dict):
            raise ValueError(f"{path} has no section {name!r}. It has: {', '.join(found)}.")
        found = found[key]
    return found
