"""From series of reports to a fit, with defaults that suit real data."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib import Finding, Fit, Forecast, ekf, models
from sirlib.errors import FitWarning, InputError
from sirlib.toolkit import day_numbers, distribution, load_as
from sirwatch import legacy
from sirwatch.components.imports import IMPORTED
from sirwatch.components.roles import MAIN, ROLES
from sirwatch.components.transmission import JUMPS, VOLATILITY, has_drifting_rate
from sirwatch.findings import Doubt, by_level
from sirwatch.fitting import effects, ratios, remarks
from sirwatch.fitting.averaging import AveragedFit
from sirwatch.fitting.calibrating import diagnoses, fit_records
from sirwatch.fitting.records import fitted_records
from sirwatch.fitting.settings import Settings
from sirwatch.fitting.volatility import with_learned_volatility
from sirwatch.forecasting.ending import AfterOutbreak, find_ending
from sirwatch.forecasting.futures import Continues, Expected, check_factors
from sirwatch.forecasting.learned import Course, courses_of
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.pooling import outlooks_from
from sirwatch.forecasting.seasons import NO_SEASON
from sirwatch.forecasting.stocks import with_lasting_noise
from sirwatch.forecasting.turns import explain_turn
from sirwatch.late.nowcast import nowcast
from sirwatch.late.vintages import has_vintages
from sirwatch.mishaps.readings import explained
from sirwatch.options import FitOptions, keywords_from
from sirwatch.record import Kind, Record


class Counted(NamedTuple):
    """What a stream holds: its role, its kind, and `words` such as "hospital beds in use"."""

    role: str
    kind: str
    words: str

    @property
    def summed(self) -> bool:
        """Whether a report adds up the events of some days."""
        return Kind(self.kind).summed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaseFit(AveragedFit):
    """What `fit_cases` returns: a `Fit` that remembers how it was made.

    Attributes:
        settings: The options of `fit_cases`, but for those that hold series.
        generation: The generation time that Re assumes, in words that can follow "assuming".
        incomplete_days: How many of the last days have reports that are, or look, incomplete.
        predicted_days: On how many of the last days the delay makes Re mostly a prediction.
        kinds: The kind of each further stream.
        outlook: What the forecast goes by. It has no part in the estimates.
        courses: What the main stream is expected to do, under each of its readings.
        pull: Below its default, that share of the paths follow those. With 0 the model runs on.
        chance_ended: The chance that transmission has ended if that is probable, and otherwise 0.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    generation: str = ""
    incomplete_days: int = 0
    predicted_days: int = 0
    kinds: dict[str, str] = field(default_factory=dict)
    outlook: Outlook | None = None
    courses: tuple[Course, ...] = ()
    pull: float = 0.0
    chance_ended: float = 0.0

    @property
    def streams(self) -> dict[str, Counted]:
        """What each stream holds, the main one first."""
        held = [(self.settings.get("role", MAIN), self.settings["kind"]), *self.kinds.items()]
        per, labels = (
            self.settings.get("per"),
            [self.settings.get("label"), *[None] * len(self.kinds)],
        )
        counted = (
            Counted(role, kind, ROLES[role].words(kind, per, label))
            for (role, kind), label in zip(held, labels, strict=True)
        )
        return dict(zip(self.reports, counted, strict=True))

    def forecast(
        self, days: int = 28, *, origin: Any = None, assume: str = "expected", **options: Any
    ) -> Forecast:
        """As `Fit.forecast`, going only by the reports up to its origin.

        Args:
            assume: "expected" is the range of courses that past epidemics took from such a state.
                With "continues", transmission stays as it is on the last day.
        """
        if assume not in ("expected", "continues"):
            raise InputError(f"`assume=` must be 'expected' or 'continues', not {assume!r}.")
        if assume == "continues" and (options.get("future") or not self.model.transmission):
            raise InputError(
                "`assume='continues'` needs a model with a named `transmission`, and no `future=`."
            )
        check_factors(options.get("scenario"))
        fit, given = self._as_on(origin), options.pop("future", None)

        def future(reading: int) -> Any:
            if fit.chance_ended:
                return AfterOutbreak(fit.chance_ended)
            if assume == "continues":
                return Continues()
            course = fit._course(reading)
            return course and Expected(course, int(day_numbers(fit.grid.index)[0]), days)

        found = fit._averaged_forecast(
            lambda reading: legacy.with_start_weights(given or future(reading), fit.model),
            days,
            origin=origin,
            **options,
        )
        stocks = {
            name: with_lasting_noise(found[name], found.expected[name], record)
            for name, record in fit.records.items()
            if record.kind == Kind.ACTIVE and record.readings and fit.model.observed[name].counts
        }
        return replace(found, paths=found.paths | stocks)

    def explain(self, forecast: Forecast) -> Finding | None:
        """One sentence on when and why an expected forecast has today's trend end, if it does."""
        course = self._as_on(forecast.origin)._course(0)
        if not course or self.chance_ended or "growth" not in forecast.paths:
            return None
        growth = self.states().query("variable == 'growth'").set_index(self.grid.index)
        return explain_turn(course, forecast, *growth.loc[forecast.origin, ["mean", "sd"]])

    def _course(self, reading: int) -> Course | None:
        if not (self.courses and self.pull):
            return None
        course = self.courses[reading]
        return replace(course, trust=course.trust * min(self.pull / models.PULL, 1))

    def _as_on(self, origin: Any) -> "CaseFit":
        """With the readings, outlook and covariates of an earlier day, if `origin` is one."""
        first, last = next(iter(self.reports.values())).index[0], self.grid.index[-1]
        if origin is not None and isinstance(last, pd.Timestamp):
            origin = pd.Timestamp(origin)
        if origin is None or not first <= origin < last:
            return self
        records = {name: record.until(origin) for name, record in self.records.items()}
        covariates = _known_on(origin, self.covariates)
        if self._is_explained and all(record.reports.count() for record in records.values()):
            trusted = self.settings["keep_outliers"]
            records = {name: explained(record, trusted) for name, record in records.items()}
            covariates |= effects.covariates(self.model, records)
        fit = replace(self, records=records, covariates=covariates, chance_ended=0)
        return fit._with_own_courses() if self.pull else fit

    def _with_own_courses(self) -> "CaseFit":
        """Going by the fitted reports alone."""
        main = next(iter(self.records.values()))
        if not main.reports.count():
            return replace(self, courses=())
        main = main if main.readings else explained(main, self.settings["keep_outliers"])
        outlook = _own_outlook(main, self.settings.get("season"))
        return replace(self, outlook=outlook, courses=courses_of(main, outlook))

    def nowcast(self, paths: int = 1000, *, seed: int = 0) -> Forecast:
        """Joint paths of every fitted report's final value, once the late ones have come in.

        A complete report is the same in every path. A missing one is drawn from those around it.
        """
        return nowcast(self.records, paths, seed)

    def refine(self, filter: Any = "particle", **options: Any) -> "CaseFit":
        """As `Fit.refine`, under the likeliest reading of the reports."""
        legacy.refuse_two_readings(self)
        counted = replace(self, reports=self._counted.reports)
        return replace(Fit.refine(counted, filter, **options), reports=self.reports)

    def update(self, reports: Any, **changes: Any) -> "CaseFit":
        """The fit to longer or revised series, starting from this one.

        Args:
            reports: The whole series, in any form that `fit_cases` takes, or a mapping that has
                one for each of the fit's streams.
            changes: Options of `fit_cases` that are to differ. Give anew those that hold series,
                and `as_of` with a table of vintages.
        """
        if isinstance(reports, Mapping) and MAIN in reports:
            further = {name: series for name, series in reports.items() if name != MAIN}
            reports, changes = reports[MAIN], {"streams": further} | changes
        main = next(iter(self.records.values()))
        had = {
            "imported": IMPORTED in self.covariates,
            "streams": self.kinds,
            main.out_of: main.out_of,
        }
        for option, used in had.items():
            if used and option not in changes:
                raise InputError(f"This fit was given `{option}=`, so give the update that too.")
        if changes.get("streams") is not None:  # a stream keeps its kind
            changes["streams"] = {
                f"{role}:{self.kinds[role]}" if role in self.kinds else role: series
                for role, series in changes["streams"].items()
            }
        own = {name: series for name, series in self.covariates.items() if name[0] != "_"}
        if changes.keys() & {"disease", "generation_time"}:
            changes = {"disease": None, "generation_time": None} | changes
        if "as_of" in changes or not has_vintages(reports):
            changes = {"report_date": None} | changes
        options: dict[str, Any] = {"covariates": own, **self.settings, "known_on": None, **changes}
        filter = options.pop("filter", self.filter)  # which corrects the EKF's fit afterwards
        fit = fit_cases(reports, **options, start=replace(self, filter=ekf))
        quiet = {name: changes[name] for name in ("progress", "warn") if name in changes}
        return fit if filter in (ekf, "ekf") else fit.refine(filter, **quiet)


@keywords_from(FitOptions)
def fit_cases(
    cases: pd.Series,
    *,
    start: Fit | None = None,
    outlook: Outlook | None = None,
    progress: bool = True,
    warn: bool = True,
    **options: Any,
) -> CaseFit:
    """Cleans series of reports and fits a model to them. The fit's `notes` say what was assumed.

    Args:
        cases: The main series by date, such as `sirwatch.read` returns. NaN is a missing report.
        start: An earlier fit to similar reports, which makes this one quicker.
        outlook: What the forecast goes by, if more is known than this series shows.
        progress: Show a bar in a notebook or terminal.
        warn: Issue the fit's `warnings` as FitWarning too.
    """
    settings = Settings(**options)
    settings.exclude = settings.exclude or getattr(cases, "attrs", {}).get("exclude")
    records, whole = fitted_records(cases, settings, outlook.factor if outlook else None)
    plain, records = fit_records(records, settings, start, progress)
    fit = _as_case_fit(with_learned_volatility(plain), settings, records)

    outlook = outlook or _own_outlook(whole, settings.season)
    ending = find_ending(fit, records, settings, outlook)
    if has_drifting_rate(fit.model):
        courses = courses_of(records[MAIN], outlook)
        fit = replace(fit, outlook=outlook, courses=courses, pull=_mean_pull(settings))

    findings = [
        *([ending.finding(fit.grid.index)] if ending else []),
        *remarks.of_old_reports(fit, settings),
        *remarks.assumptions(fit, settings),
        *remarks.of_the_reports(fit, settings),
        *remarks.doubts(fit, settings, bool(ending)),
        *ratios.findings(fit, settings),
        *diagnoses(plain, records, settings),
        *_of_the_forecast(fit, outlook, settings),
    ]
    fit = replace(fit, chance_ended=ending.chance if ending else 0.0, **by_level(findings))
    if warn:
        for warning in fit.warnings:
            warnings.warn(warning, FitWarning, stacklevel=3)
    return fit


def load(path: str | PathLike[str], *, filter: Any = None) -> Fit:
    """The fit that `Fit.save` wrote. If it was made with your own filter, pass that again."""
    fit = load_as(path, CaseFit, filter, legacy.upgraded)
    if not isinstance(fit, CaseFit):
        if not (settings := legacy.settings_of_format_1(fit)):
            return fit
        fit = _as_case_fit(fit, settings, {})
    if not fit.records:
        fit = replace(fit, **legacy.missing_fields(fit))
        return fit._with_own_courses() if fit.outlook else fit
    saved: dict[str, Any] = fit.records
    return replace(
        fit,
        records={name: Record.from_plain(saved[name], fit.reports[name]) for name in saved},
        outlook=fit.outlook and Outlook.from_plain(fit.outlook),
        courses=tuple(map(Course.from_plain, fit.courses)),
    )


def _known_on(origin: Any, covariates: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The covariates without what was learned of the days after the origin."""
    kept = {
        name: covariates[name] for name in covariates if name not in legacy.FORECAST_ASSUMPTIONS
    }
    for name in kept.keys() & {VOLATILITY, JUMPS, *legacy.LEARNED_IN_HINDSIGHT}:
        kept[name] = kept[name].where(kept[name].index <= origin, 0)
    return kept


def _own_outlook(record: Record, seasonal: Any) -> Outlook:
    return outlooks_from({"": record}, False, seasonal)[""]


def _mean_pull(settings: Settings) -> float:
    """The reports say nothing of the pull, so if it has a prior, that stands."""
    if isinstance(settings.pull, Real):
        return float(settings.pull)
    prior = distribution("pull", settings.pull)
    return float(prior.rvs(size=1001, random_state=np.random.default_rng(0)).mean())


def _of_the_forecast(fit: CaseFit, outlook: Outlook, settings: Settings) -> Iterator[Finding]:
    if not fit.outlook:
        level = Doubt if settings.season or outlook.pooling else Finding
        yield level(
            "The forecast lets the model run on as it is, with no fading, season or pooling. Those "
            "need a model whose `transmission` names a rate that drifts on the log scale.",
            "model_runs_on",
        )
    elif settings.season and not outlook.season:
        yield NO_SEASON
    if course := fit._course(0):
        unlike = (
            f"This series is short or unlike those, so in {1 - course.trust:.0%} of the paths the "
            "fitted model runs on instead. "
        )
        yield Finding(
            "The forecast follows the courses that past epidemics took from such a state, in which "
            f"growth goes on, fades or turns. {unlike * (fit.courses[0].trust < 0.9)}That has no "
            "part in the estimates up to the last report. To turn it off, give "
            "`fixed={'pull': 0}`.",
            "fading",
        )


def _as_case_fit(fit: Fit, settings: Settings, records: dict[str, Record]) -> CaseFit:
    rates = {name: record.stated.rename(name) for name, record in records.items() if record.scale}
    fields: dict[str, Any] = {name: getattr(fit, name) for name in Fit.__dataclass_fields__}
    fields["reports"] = fit.reports | rates
    return CaseFit(
        **fields,
        records=records,
        settings=settings.as_plain(),
        generation=remarks.generation_phrase(fit, settings),
        incomplete_days=next((each.doubtful_days for each in records.values()), 0),
        predicted_days=round(settings.lag.mean),
        kinds={role: settings.further[role][0] for role in list(records)[1:]},
    )
