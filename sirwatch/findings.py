"""The two levels of a finding, and the lists of dates that findings quote."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from sirlib import Finding
from sirlib.toolkit import label


class Doubt(Finding):
    """A finding that could change the answer. It becomes a warning, and any other a note."""


def by_level(findings: Iterable[Finding]) -> dict[str, Any]:
    """As the `warnings` and the `notes` of a fit."""
    findings = list(findings)
    return {
        "warnings": tuple(each for each in findings if isinstance(each, Doubt)),
        "notes": tuple(each for each in findings if not isinstance(each, Doubt)),
    }


def reworded(finding: Finding, text: str, **facts: Any) -> Finding:
    """The same finding with another text, and further facts."""
    return type(finding)(text, finding.code, **finding.facts, **facts)


def listed(series: pd.Series) -> str:
    return _first_few([f"{label(day)} ({value:,.10g})" for day, value in series.items()])


def listed_dates(index: pd.Index) -> str:
    return _first_few(labels(index))


def labels(index: pd.Index) -> list[str]:
    return [label(day) for day in index]


def _first_few(items: list[str], most: int = 5) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
