"""What a hub asks for in a round, read from its hub-config folder and its calendar."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sirlib.errors import InputError, choices
from sirlib.toolkit import label
from sirwatch.hubs.answers import CHANGES, can_write, limits_of_change
from sirwatch.hubs.tasks import DAY, END_COLUMNS, Task, allowed

_DATE_COLUMNS = ("reference_date", "origin_date", "forecast_date")
_SATURDAY = pd.Timestamp("2000-01-01")
_YEAR = 365.25


class Hub:
    """A hub's folder. One without a tasks.json takes FluSight's columns and the targets `named`.

    Args:
        chosen: Values for any further task columns, such as an age group.
    """

    def __init__(self, folder: Path, named: list[str], chosen: Mapping[str, Any]) -> None:
        self.folder, self.named, self.chosen = folder, named, chosen
        self.config, self.admin = self.settings("tasks"), self.settings("admin")
        if not (self.config or named):
            raise InputError(
                f"{folder} has no hub-config/tasks.json to list its targets. Check `hub=`, or name "
                "the target with `target=`."
            )
        self.tasks = self._dated(None)
        for name in named:
            if not any(is_named(task, name) for task in self.tasks):
                known = {task.name for task in self.tasks}
                raise InputError(f"The hub has no target {name!r}. {choices(name, known)}")

    def settings(self, name: str) -> dict[str, Any]:
        """One of the JSON files in hub-config, which is empty if the hub does not have it."""
        path = self.folder / "hub-config" / f"{name}.json"
        with self._reading(name):
            return {**json.loads(path.read_text(encoding="utf-8-sig"))} if path.exists() else {}

    def tables(self, *columns: str) -> Iterator[pd.DataFrame]:
        """The hub's supporting tables that have these columns, those with short names first."""
        folders = (
            "auxiliary-data",
            "supporting-files",
            "hub-config",
            "target-data",
            "data-locations",
        )
        paths = [path for name in folders for path in (self.folder / name).glob("*.csv")]
        for path in sorted(paths, key=lambda path: (len(path.name), path)):
            with contextlib.suppress(OSError, ValueError):  # some other kind of file
                if set(columns) <= set(pd.read_csv(path, nrows=0)):
                    yield pd.read_csv(path, dtype=str, keep_default_na=False)

    def round(self, date: pd.Timestamp | None, last_report: pd.Timestamp) -> list[Task]:
        """All the tasks of the round of that date, or else of the one after the last full week."""
        wanted = [task for task in self.tasks if self.wants(task)]
        # Rounds fall on the same weekday as the hub's own, so whole steps lead to the next.
        days = [
            date or task.date + (last_report - task.origin).days // task.days * task.days * DAY
            for task in sorted(wanted, key=lambda task: not task.horizons)
        ]
        for day in dict.fromkeys(days):
            if any(map(self.wants, tasks := self._dated(day))):
                return [_with_season(task, tasks) for task in tasks]
        dates = {day for task in wanted for day in task.columns[task.date_column] or []}
        nearest = sorted(dates, key=lambda day: (abs(pd.Timestamp(day) - days[0]), day))[:2]
        source = "" if date else f", the round that follows the reports up to {label(last_report)}"
        raise InputError(
            f"The hub has no round for {wanted[0].name!r} with the {wanted[0].date_column} "
            f"{label(days[0])}{source}. Set `reference_date=` to "
            f"{' or '.join(sorted(nearest)) or 'a Saturday'}."
        )

    def wants(self, task: Task) -> bool:
        return not self.named or any(is_named(task, name) for name in self.named)

    @cached_property
    def calendar(self) -> pd.DataFrame | None:
        """The hub's own table of each round's horizons and their last days, if it has one."""
        for table in self.tables("horizon", "target_end_date"):
            if dated := [name for name in _DATE_COLUMNS if name in table]:
                return table.rename(columns={dated[0]: "round"})
        return None

    def _dated(self, date: pd.Timestamp | None) -> list[Task]:
        """The tasks that have a round on that date, or with None each in its last round."""
        if not self.config:
            date, columns = date or _SATURDAY, Task(_SATURDAY, {}).columns
            columns = {**columns, **dict.fromkeys(self.chosen)}
            names = self.named if date.weekday() == _SATURDAY.weekday() else []
            return [Task(date, {"target": n, **self.chosen}, columns, name=n) for n in names]
        with self._reading("tasks"):
            found = [
                self._task(each, place, metadata, date)
                for each in self.config["rounds"]
                for place, entry in enumerate(each["model_tasks"])
                for metadata in entry["target_metadata"]
            ]
        return [task for task in found if task]

    def _task(self, each: Any, place: int, metadata: Any, date: pd.Timestamp | None) -> Task | None:
        entry, due = each["model_tasks"][place], each.get("submissions_due", {})
        columns = {name: allowed(values) for name, values in entry["task_ids"].items()}
        by_variable = each["round_id_from_variable"]
        dated = each["round_id"] if by_variable else min(columns.keys() & _DATE_COLUMNS)
        date = date or pd.Timestamp(max(columns[dated]))
        if label(date) not in columns[dated]:
            return None
        varying = (dated, "location", "horizon", *END_COLUMNS)
        constants, refusal = _settle_columns(
            {name: columns[name] for name in columns if name not in varying},
            {**self.chosen, **(metadata["target_keys"] or {})},
        )
        ends = next((columns[name] for name in END_COLUMNS if columns.get(name)), [])
        task = Task(
            date=date,
            constants=constants,
            columns=columns,
            outputs=entry["output_type"],
            name=metadata["target_id"],
            units=metadata["target_units"],
            horizons=tuple(sorted(map(int, columns.get("horizon", ())))),
            required_locations=tuple(entry["task_ids"].get("location", {}).get("required") or ()),
            date_column=dated,
            round_id=None if by_variable else each["round_id"],
            days=1 if metadata.get("time_unit") == "day" else 7,
            deadline=due["end"]
            if "relative_to" in due
            else (pd.Timestamp(due.get("end", date)) - date).days,
            place=(place, len(each["model_tasks"])),
        )
        task = replace(task, lag=self._lag(task, ends))
        listed = zip(task.horizons, map(label, task.ends), strict=True)
        task = replace(task, horizons=tuple(h for h, end in listed if not ends or end in ends))
        task = _with_question(task, metadata)
        return replace(task, refusal=task.refusal or refusal)

    def _lag(self, task: Task, ends: list[str]) -> int:
        """Days from the end of horizon 0 to the round's date."""
        if self.calendar is not None:  # its nearest round, since it may not reach this far yet
            rounds = pd.to_datetime(self.calendar["round"])
            row = self.calendar.loc[(rounds - task.date).abs().idxmin()]
            lag = pd.Timestamp(row["round"]) - pd.Timestamp(row["target_end_date"])
            return lag.days + task.days * int(row["horizon"])
        if not (ends and task.horizons):
            return 0
        # The lists of dates show it if both begin and end with the first and the last horizon.
        rounds = task.columns[task.date_column] or []
        first, last = (
            (pd.Timestamp(end(rounds)) - pd.Timestamp(end(ends))).days
            + task.days * end(task.horizons)
            for end in (min, max)
        )
        usual = (task.date - pd.Timestamp(max(ends))).days % task.days
        return first if usual and first == last and first % task.days == usual else usual

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self.folder / 'hub-config' / name}.json is not a hubverse {name}.json "
                f"({type(error).__name__}: {error}). Fetch it again from the hub."
            ) from None


def is_named(task: Task, name: str) -> bool:
    return name in (task.name, task.constants.get("target"), task.constants.get("target_variable"))


def _with_question(task: Task, metadata: Any) -> Task:
    """The task with what it asks of a series, or with why no series can say."""
    ids = {name: allowed(spec.get("output_type_id")) for name, spec in task.outputs.items()}
    categories, why = ids.get("pmf") or ids.get("cdf") or [], ""
    if "peak" in task.name.casefold() and not task.horizons:
        weeks = pd.to_datetime(list(map(str, categories)), format="%Y-%m-%d", errors="coerce")
        if len(weeks) and not weeks.hasnans:
            task = replace(task, asks="peak week", season=tuple(weeks.sort_values()))
        elif metadata.get("target_type") == "date" or re.search(r"week|date", task.units, re.I):
            why = "does not list the season's weeks as dates"
        else:
            task = replace(task, asks="peak")
    elif not task.horizons or metadata.get("time_unit", "week") not in ("week", "day"):
        why = "does not take quantiles for days or weeks ahead, nor is it a season's peak"
    elif set(categories) == set(CHANGES) and task.days == 7:
        known = tuple(h for h in task.horizons if h in limits_of_change(task.date))
        task = replace(task, asks="change", horizons=known or task.horizons)
        why = "" if known else "has categories whose limits in this round sirlib does not know"
    elif re.search(r"change|growth|\bratio\b|\bcum", task.name, re.I):
        why = "is a change or a running total, which tasks.json does not define"
    outputs = {name: spec for name, spec in task.outputs.items() if can_write(task, name)}
    needed = {name for name, spec in task.outputs.items() if spec.get("is_required")}
    if not why and (lacking := needed - outputs.keys() if outputs else task.outputs):
        why = (
            f"needs the output type {min(lacking)}, with categories that tasks.json does not define"
        )
    return replace(task, outputs=outputs, refusal=why)


def _with_season(task: Task, others: list[Task]) -> Task:
    """A peak with the weeks of this round's season, which the hub lists for its latest only."""
    if task.horizons or task.refusal:
        return task
    listed = [other.season for other in others if other.signal == task.signal and other.season]
    if not listed:
        return replace(task, refusal="has no list of the weeks in which the peak may fall")
    # A round belongs to a season until three months after its last week.
    years = 1 + ((task.date - listed[0][-1]).days - 91) // _YEAR
    season = tuple(week + 7 * round(years * _YEAR / 7) * DAY for week in listed[0])
    if years and task.asks == "peak week":
        return replace(task, refusal="lists the weeks of another season than this round's")
    return replace(task, season=season)


def _settle_columns(
    columns: Mapping[str, list[Any]], chosen: Mapping[str, Any]
) -> tuple[dict[str, Any], str]:
    """The one value that each of these columns takes, and what is amiss if one has none."""
    if unknown := [name for name in chosen if name not in columns]:
        raise InputError(f"The hub has no task {unknown[0]!r}. {choices(unknown[0], columns)}")
    constants, refusal = {}, ""
    for name, values in columns.items():
        options = [str(value) for value in values]
        only = options[0] if len(options) == 1 else ""
        constants[name] = str(chosen.get(name, only)) if options else "NA"
        if options and constants[name] not in options:
            refusal = f"needs `tasks={{{name!r}: VALUE}}`, with one of {', '.join(options)}"
    return constants, refusal
