"""The numbers that each notebook hands to the comparison with the paper, as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from paper import paths


def save(values: Mapping[str, Any], name: str) -> None:
    write_json(values, paths.results() / f"{name}.json")


def load(name: str) -> dict[str, Any]:
    return json.loads((paths.results() / f"{name}.json").read_text(encoding="utf-8"))


def write_json(values: Mapping[str, Any], path: Path, digits: int = 8) -> None:
    """Writes nested numbers, rounded to significant digits."""

    def rounded(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(name): rounded(it) for name, it in value.items()}
        return float(f"{value:.{digits}g}")

    text = json.dumps(rounded(values), indent=2, allow_nan=False)
    paths.prepared(path).write_text(f"{text}\n", encoding="utf-8", newline="\n")
