"""Which series answers which of a round's targets: the user's own, or one that the hub publishes.

A signal is what one series measures. FluSight's admissions answer four targets, and its share of
emergency visits is another signal, which needs another series.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.hubs.data import TargetData
from sirwatch.hubs.tasks import Task

# These describe the disease or the run. The others describe one series, and hold for no other.
_SHARED_OPTIONS = {"disease", "generation_time", "season", "holidays", "population"}
_SHARED_OPTIONS |= {"samples", "seed"}
_NO_SERIES = (
    "needs a series of its own, and the hub's target-data folder has none. Give that series in a "
    "run of its own, which adds to the same file"
)


@dataclass(frozen=True)
class Signal:
    """The series by location that answer some `tasks`, with their options of `fit_cases`.

    They are `published` by the hub, or else the user's own.
    """

    tasks: list[Task]
    regions: dict[str, Any]
    options: dict[str, Any]
    published: bool = False

    @property
    def name(self) -> str:
        return self.tasks[0].name


def find_signals(
    tasks: list[Task], regions: Mapping[str, Any], options: Mapping[str, Any], data: TargetData
) -> tuple[list[Signal], list[Finding]]:
    """The signals that can be forecast, and notes on their sources and on what is left out."""
    groups: dict[Any, list[Task]] = {task.signal: [] for task in tasks}
    for task in sorted(tasks, key=lambda task: (task.asks != "value", task.counts)):
        groups[task.signal].append(task)
    own = _own_regions(groups, regions, options["kind"]) if regions else {}
    signals, notes = [], []
    for key, group in groups.items():
        series, unit, settings = own.get(key, {}), group[0], dict(options)
        if key in own and len(groups) > 1:
            text = f"Your series were taken to be those of {unit.name!r}."
            notes.append(Finding(text, "own_data", target=unit.name))
        elif key not in own and (found := data.of(unit)):
            series, unit, path = found
            if regions:
                settings = {k: v for k, v in options.items() if k in _SHARED_OPTIONS}
            settings["kind"] = (settings.get("kind") or "new") if unit.counts else "level"
            text = f"The series of {unit.name!r} are the hub's own, from {path}."
            notes.append(Finding(text, "hub_data", target=unit.name, path=str(path)))
        lack = "" if series else _NO_SERIES
        if series and settings["kind"] != "level" and settings["population"] is None:
            settings["population"] = data.populations
            lack = "" if data.populations else "needs `population=`, which the hub does not list"
        reasons = [_why_not(task, settings["kind"], unit) or lack for task in group]
        notes += [left_out(task, why) for task, why in zip(group, reasons, strict=True) if why]
        if answered := [task for task, why in zip(group, reasons, strict=True) if not why]:
            signals.append(Signal(answered, series, settings, published=key not in own))
    if own and all(signal.published for signal in signals):
        raise InputError(next(note for note in notes if note.code == "target_left_out"))
    return signals, notes


def left_out(task: Task, why: str) -> Finding:
    return Finding(f"The target {task.name!r} {why}.", "target_left_out", target=task.name)


def _why_not(task: Task, kind: str | None, unit: Task | None = None) -> str:
    """Why a series of this kind cannot answer a task, or nothing if it can."""
    if kind == "level":  # which says nothing of targets in other units than its own
        is_other = (
            unit and task.asks != "peak week" and (task.per, task.whole) != (unit.per, unit.whole)
        )
        if task.asks == "change" or is_other:
            return "needs counts and populations, but the series is a level"
    elif kind and task.asks in ("value", "peak") and not (task.counts or task.per):
        return (
            f"is in units of {task.units}, but the series holds counts. Give a series in those "
            "units, with `kind='level'`"
        )
    return ""


def _own_regions(
    groups: Mapping[Any, list[Task]], regions: Mapping[str, Any], kind: str
) -> dict[Any, dict[str, Any]]:
    """The user's series, by the signal that their kind and their locations show them to be."""
    fitting = {key: [t for t in group if not _why_not(t, kind)] for key, group in groups.items()}
    if not (fitting := {key: group for key, group in fitting.items() if group}):
        task = next(iter(groups.values()))[0]
        raise InputError(left_out(task, _why_not(task, kind)))
    if kind == "level":  # which is a count only if nothing else is asked for
        others = {key: group for key, group in fitting.items() if not all(t.counts for t in group)}
        fitting = others or fitting
    homes = {
        name: [key for key, group in fitting.items() if any(task.allows(name) for task in group)]
        for name in regions
    }
    if len(keys := max(homes.values(), key=len)) > 1:
        names = " or ".join(repr(fitting[key][0].name) for key in keys)
        raise InputError(
            f"The series could be those of {names}. Say which with `target=`. A second run with "
            "the other series adds to the same file."
        )
    used = [key for key in fitting if [key] in homes.values()] or list(fitting)[:1]
    # A location that the hub does not list can still be learned from.
    return {key: {n: regions[n] for n in regions if homes[n] in ([key], [])} for key in used}


def check_units(cases: pd.Series, task: Task, is_level: bool) -> None:
    """Refuses values that cannot be in the units that they are taken for."""
    if task.whole and cases.max() > task.whole:
        raise InputError(
            f"The target {task.name!r} is out of {task.whole:g}, but the series reaches "
            f"{cases.max():g}. Give it in the hub's units, {task.units}."
        )
    if task.asks == "value" and task.per and not is_level and (cases % 1 > 0).mean() > 0.5:
        raise InputError(
            f"The series is not of whole numbers, so it seems to be in {task.units} already. "
            "If so, set `kind='level'`."
        )
