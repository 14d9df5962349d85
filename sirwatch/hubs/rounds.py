"""One signal's forecasts for many locations, each fitted as a job of its own."""

import pickle
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib import Fit
from sirlib.errors import Finding, InputError
from sirlib.toolkit import day_numbers, label
from sirwatch import weekly
from sirwatch.components.roles import MAIN
from sirwatch.forecasting.pooling import find_outlooks, options_of_region
from sirwatch.hubs.answers import answer, periods_for, with_usual_revisions
from sirwatch.hubs.signals import Signal, are_rates, check_units
from sirwatch.hubs.tasks import DAY, Task
from sirwatch.jobs.batch import reason, run_jobs
from sirwatch.jobs.publishing import Files
from sirwatch.record import Kind, Scale

_PLOTTED = [0.05, 0.25, 0.5, 0.75, 0.95]
_SEASON_PATHS = 1000  # where they run on for months
_STALE_WEEKS = 8
_ANY_RATE = 100_000  # for a hub that does not say what its rates are per


class Outcome(NamedTuple):
    """A location's `rows` of model output, its `warnings`, and what its plot shows."""

    rows: pd.DataFrame
    warnings: list[Finding]
    reports: pd.Series
    quantiles: pd.DataFrame


def forecast_round(
    signal: Signal,
    wanted: Iterable[str],
    *,
    pool: bool = True,
    cutoff: weekly.Cutoff | None = None,
    history: int | None = weekly.FITTED_WEEKS,
    executor: Executor | str | None = None,
    progress: bool = True,
) -> tuple[dict[str, Outcome], dict[str, str]]:
    """The wanted locations' outcomes, and why any failed. They learn from all, wanted or not."""
    first, options = signal.tasks[0], signal.options
    whole = first.whole if signal.stream == MAIN else None
    if are_rates(signal):
        per = options.get("per") or whole or first.per or _ANY_RATE
        options, whole = options | {"kind": "rate", "per": per, "dated": None}, None
        options["interval"] = first.days if signal.kind == "level" else options.get("interval")
    scale = Scale(whole)  # a share that is fitted as a level must not pass its whole either
    regions = {
        name: scale.counts(cases) if whole and isinstance(cases, pd.Series) else cases
        for name, cases in signal.regions.items()
    }
    outlooks = find_outlooks(regions, options, pool)
    outcomes, failures, jobs = {}, {}, {}
    for name in wanted:
        tasks = [task for task in signal.tasks if task.allows(name)]
        try:
            own = options_of_region(options, name, regions[name])
            reports = weekly.as_dated(signal.reports(name), signal.kind, signal.options)
            reports = weekly.latest(cutoff.of(reports) if cutoff else reports)
            for task in tasks:
                check_units(reports, task, not signal.kind.counted)
            weekly.check_weeks_align(reports, first.origin, first.days)
        except InputError as error:
            failures[name] = reason(error)
            continue
        job = {"location": name, "cases": regions[name], "tasks": tasks, "history": history}
        job |= {"stream": signal.stream, "reports": reports, "cutoff": cutoff}
        jobs[name] = job | {"scale": scale, "options": own | {"outlook": outlooks.get(name)}}
    for name, result, _ in run_jobs(_forecast_location, jobs, None, executor, progress):
        if isinstance(result, Exception):
            failures[name] = reason(result)
        else:
            outcomes[name] = pickle.loads(result["outcome"])
    return dict(sorted(outcomes.items())), failures


def _forecast_location(
    location: str,
    cases: pd.Series,
    tasks: list[Task],
    stream: str,
    reports: pd.Series,
    cutoff: weekly.Cutoff | None,
    scale: Scale,
    history: int | None,
    options: dict[str, Any],
) -> Files:
    """`reports` are those of the stream that answers, in the hub's units."""
    fit = weekly.fit_for_forecast(cases, options, history, cutoff)
    first = tasks[0]
    doubts = _doubts(fit, first.origin)
    warnings = [each for each in doubts if "samples" in options or each.code != "few_samples"]
    periods = periods_for(first).append([periods_for(task) for task in tasks])
    ends = pd.date_range(min(periods.min(), first.origin), periods.max(), freq=first.days * DAY)
    count = _SEASON_PATHS if ends[-1] > first.origin + 8 * weekly.WEEK else weekly.DRAWS
    paths = weekly.draw_reports(fit, ends[-1], count)[stream]
    if first.days == 7:
        draws = weekly.by_week(fit, stream, paths, scale.counts(reports), ends)
    else:
        draws = weekly.by_period(paths, ends, fit.streams[stream].summed, first.days)
    if len(unknown := draws.index[draws[0].isna()]):
        text = (
            f"{len(unknown)} of the season's weeks have no report, from {label(unknown[0])} on. "
            "The peak was taken to lie in none of them."
        )
        warnings.append(Finding(text, "season_incomplete", weeks=list(map(label, unknown))))
    is_count = Kind(fit.streams[stream].kind).counted
    least = 1 if is_count else np.nan_to_num(reports[reports > 0].min())
    draws = with_usual_revisions(scale.rates(draws.fillna(0)), first.origin, least)
    people = float(options["population"]) if is_count else None
    rows = [part for task in tasks for part in answer(task, location, draws, people)]
    shown = first.ends if first.horizons else ends[ends >= first.origin]
    quantiles = pd.DataFrame(np.quantile(draws.loc[shown], _PLOTTED, axis=1).T, shown, _PLOTTED)
    return {"outcome": pickle.dumps(Outcome(pd.concat(rows), warnings, reports, quantiles))}


def _doubts(fit: Fit, origin: pd.Timestamp) -> list[Finding]:
    """The fit's warnings, after those about the end of its reports."""
    warnings, last = [], fit.grid.index[-1]
    if last < origin - _STALE_WEEKS * weekly.WEEK:
        raise InputError(
            f"The last usable report is of {label(last)}, over {_STALE_WEEKS} weeks before this "
            "round. Add the later reports, or choose an earlier `reference_date=`."
        )
    if _awaits_a_report(fit):
        text = (
            f"The zeros after {label(last)} were taken for reports that are late, so the next one "
            "is forecast to include their cases. If those will never come, blank the zeros."
        )
        warnings.append(Finding(text, "report_awaited", last=label(last)))
    if last <= origin - weekly.WEEK:
        text = f"The forecast starts from {label(last)}, the last usable report."
        warnings.append(Finding(text, "starts_early", last=label(last)))
    return warnings + [w if isinstance(w, Finding) else Finding(w) for w in fit.warnings]


def _awaits_a_report(fit: Fit) -> bool:
    """Whether a report was due since the last one, and its cases are expected in the next."""
    rhythm = fit.rhythm_of(next(iter(fit.reports)))
    if not (rhythm and rhythm.silent_days) or rhythm.longest_span:
        return False
    last, until = day_numbers(fit.grid.index)[-1], rhythm.silent_days[-1]
    return len(replace(rhythm, silent_days=()).due(last, until)) > 0
