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
from sirwatch.cases import CaseFit
from sirwatch.forecasting.pooling import find_outlooks, options_of_region
from sirwatch.hubs.answers import answer, periods_for, with_usual_revisions
from sirwatch.hubs.scales import AS_COUNTS, Scale, fits_as_counts
from sirwatch.hubs.signals import Signal, check_units
from sirwatch.hubs.tasks import DAY, Task
from sirwatch.jobs.batch import reason, run_jobs
from sirwatch.jobs.publishing import Files

_PLOTTED = [0.05, 0.25, 0.5, 0.75, 0.95]
_SAMPLES = 300  # as in the study of forecasts; the paths start from only 128 of them
_SEASON_PATHS = 1000  # where they run on for months
_STALE_WEEKS = 8
_REVISED_WEEKS = 4  # older reports count as they stand


class Outcome(NamedTuple):
    """A location's `rows` of model output, its `warnings`, and its `quantiles` for the plot."""

    rows: pd.DataFrame
    warnings: list[Finding]
    quantiles: pd.DataFrame


def forecast_round(
    signal: Signal,
    wanted: Iterable[str],
    *,
    pool: bool = True,
    history: int | None = weekly.FITTED_WEEKS,
    executor: Executor | str | None = None,
    progress: bool = True,
) -> tuple[dict[str, Outcome], dict[str, str]]:
    """The wanted locations' outcomes, and why any failed. They learn from all, wanted or not."""
    first, options = signal.tasks[0], signal.options
    is_level = options["kind"] == "level"
    if as_counts := fits_as_counts(signal):
        options = options | AS_COUNTS | {"interval": first.days, "dated": None}
    scales = {name: Scale.of(each, first.whole, as_counts) for name, each in signal.regions.items()}
    regions = {name: scales[name].fitted(cases) for name, cases in signal.regions.items()}
    outlooks = find_outlooks(regions, options, pool)
    if as_counts:  # zeros in a share may be an outage, or too few cases to show
        outlooks = {name: each._replace(cannot_end=True) for name, each in outlooks.items()}
    outcomes, failures, jobs = {}, {}, {}
    for name in wanted:
        tasks = [task for task in signal.tasks if task.allows(name)]
        try:
            own = options_of_region(options, name, regions[name])
            for task in tasks:
                check_units(signal.regions[name], task, is_level)
            weekly.check_weeks_align(weekly.latest(regions[name]), first.origin, first.days)
        except InputError as error:
            failures[name] = reason(error)
            continue
        job = {"location": name, "cases": regions[name], "tasks": tasks, "history": history}
        jobs[name] = job | {"scale": scales[name], "options": own | {"outlook": outlooks.get(name)}}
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
    scale: Scale,
    history: int | None,
    options: dict[str, Any],
) -> Files:
    start = weekly.first_fitted_day(cases, history, options)
    fit = weekly.fit_from(start, cases, {"samples": _SAMPLES} | options)
    first, kind = tasks[0], options["kind"]
    doubts = _doubts(fit, first.origin)
    warnings = [each for each in doubts if "samples" in options or each.code != "few_samples"]
    for k, each in enumerate(warnings):
        if scale.factor and each.code in ("outliers", "few_cases"):  # these quote the reports
            text = (
                f"{each} One case here stands for about {1 / scale.factor:.2g} in the hub's units."
            )
            warnings[k] = Finding(text, each.code, **each.facts)
    periods = periods_for(first).append([periods_for(task) for task in tasks])
    ends = pd.date_range(min(periods.min(), first.origin), periods.max(), freq=first.days * DAY)
    draws = _draw(fit, weekly.latest(cases), kind, ends, first.days)
    if len(unknown := draws.index[draws[0].isna()]):
        text = (
            f"{len(unknown)} of the season's weeks have no report, from {label(unknown[0])} on. "
            "The peak was taken to lie in none of them."
        )
        warnings.append(Finding(text, "season_incomplete", weeks=list(map(label, unknown))))
    draws = scale.restored(draws.fillna(0))
    people = None if kind == "level" or scale.factor else float(options["population"])
    rows = [part for task in tasks for part in answer(task, location, draws, people)]
    shown = first.ends if first.horizons else ends[ends >= first.origin]
    shown = with_usual_revisions(draws.loc[shown], first.origin, people is not None)
    quantiles = pd.DataFrame(np.quantile(shown, _PLOTTED, axis=1).T, shown.index, _PLOTTED)
    return {"outcome": pickle.dumps(Outcome(pd.concat(rows), warnings, quantiles))}


def _draw(
    fit: CaseFit, reports: pd.Series, kind: str, ends: pd.DatetimeIndex, days: int
) -> pd.DataFrame:
    """Joint draws of the periods up to these ends. An old week without a report has NaN."""
    if days == 1:
        return pd.DataFrame(weekly.draw_periods(fit, ends, days), ends)
    recent = ends[(ends > fit.grid.index[-1] - _REVISED_WEEKS * weekly.WEEK) | (ends == ends[-1])]
    paths = _SEASON_PATHS if len(recent) > 12 else weekly.DRAWS
    draws = pd.DataFrame(weekly.draw_periods(fit, recent, paths=paths), recent).reindex(ends)
    # The hub counts a week as it was reported, even one that the fit took for a backlog.
    reported = weekly.observed_weeks(reports, kind, ends[-1]).reindex(ends)
    cleaned = next(iter(fit.reports.values()))
    fitted = weekly.observed_weeks(cleaned, kind.replace("cumulative", "new"), ends[-1])
    is_drawn = ends.isin(recent) & np.isclose(reported, fitted.reindex(ends))
    return pd.DataFrame(
        np.fmax(draws.to_numpy(), reported.mask(is_drawn).to_numpy()[:, None]), ends
    )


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
