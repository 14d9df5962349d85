"""Checks on a finished fit. Each yields its reasons for doubt as findings."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtr, chdtrc

from sirlib import ekf
from sirlib.errors import Finding
from sirlib.filters import Filter, Particle
from sirlib.inference.estimates import Estimates
from sirlib.inference.soundness import unsound_dynamics
from sirlib.modelling.clock import label, usual_interval
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model
from sirlib.modelling.priors import IndependentPrior

_SIGNIFICANCE = 1e-3
_LAGS = 7
_ENOUGH_SAMPLES = 500
_MOST_UNSETTLED = 0.2
_MOST_NOISE = 1.2  # sd of a log-likelihood. Beyond it a sampler sticks to its lucky estimates


def diagnose(fit: Estimates, prior: IndependentPrior) -> Iterator[Finding]:
    """All the doubts about a fit."""
    of_samples = [*_mixing(fit), *_noise(fit), *_identification(fit, prior)] if fit.map else []
    yield from (*_gaps(fit), *_padding(fit), *of_samples, *misfit(fit), *unsound_dynamics(fit))


def autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    """The sample autocorrelation at lags 1 to `lags`."""
    centred = values - values.mean()
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / max(centred @ centred, 1e-300)


def _gaps(fit: Estimates) -> Iterator[Finding]:
    """Totals that follow a gap in the index, but are about as large as those that do not."""
    for name, reports in fit.reports.items():
        days = fit.clock.ticks(reports.index)
        lengths = np.diff(days, prepend=days[0]) / usual_interval(days)
        logs = np.log1p(reports.to_numpy().clip(0))
        long, plain = (lengths > 1.5) & (logs >= 0), (lengths <= 1.5) & (logs >= 0)
        if fit.rhythm or not (fit.model.observed[name].summed and long.any() and plain.any()):
            continue
        caught_up = (logs - np.interp(days, days[plain], logs[plain]))[long] / np.log(lengths[long])
        if np.median(caught_up) < 0.5:
            row = np.flatnonzero(long)[np.argmax(caught_up < 0.5)]
            before, after = map(label, reports.index[row - 1 : row + 1])
            missing = fit.clock.index(days[[row - 1]] + usual_interval(days), reports.index)[0]
            yield Finding(
                f"{name} has {long.sum()} gap(s), such as that between {before} and {after}. The "
                "report after a gap was taken for the total of all its days, but looks too small "
                f"for that. If a report is missing, as on {label(missing)}, give it as NaN.",
                "gap_in_totals",
                before=before,
                after=after,
            )


def _padding(fit: Estimates) -> Iterator[Finding]:
    """Totals that nearly all follow a NaN, as when they come from a frame with other streams."""
    for name, reports in fit.reports.items():
        after_nan = reports.isna().shift(fill_value=False)[reports.notna()]
        is_total = fit.model.observed[name].summed and not fit.rhythm
        if is_total and len(after_nan) > 3 and after_nan.iloc[1:].mean() > 0.8:
            yield Finding(
                f"Nearly every report of {name} follows a NaN. That is taken for a lost report, so "
                "the next one counts only the days since the NaN. If each is the total since the "
                "last number, give the streams as a mapping, each with its own dropna().",
                "padded_totals",
                stream=name,
            )


def _mixing(fit: Estimates) -> Iterator[Finding]:
    if len(fit.samples) < _ENOUGH_SAMPLES:
        yield Finding(
            f"{len(fit.samples)} samples give only a rough answer: tails may be missed, and errors "
            f"understated. Ask for {_ENOUGH_SAMPLES} or more.",
            "few_samples",
            samples=len(fit.samples),
        )
    last, stuck = fit.stages.iloc[-1], fit.stages["correlation"] > 0.8
    if (not last["mixed"] and last["correlation"] > 0.15) or stuck.any():
        worst = fit.stages["correlation"][stuck].max() if stuck.any() else last["correlation"]
        yield Finding(
            f"The sampler's particles have not mixed: after their moves they keep a correlation of "
            f"{worst:.2f} with where they began. Intervals and evidence may be off. Ask for more "
            "samples, and check that another seed agrees.",
            "unmixed",
            correlation=float(worst),
        )
    elif (unsettled := last.get("unsettled", 0)) > _MOST_UNSETTLED:
        yield Finding(
            f"The sampler's particles have not settled: up to {unsettled:.0%} of the posterior may "
            "be missing, as when it has a second mode. Intervals may be off, and the evidence's "
            "error allows for it. Ask for more samples, and check that another seed agrees.",
            "unmixed",
            correlation=float(last["correlation"]),
            unsettled=float(unsettled),
        )


def repeated_scores(
    filter: Filter, model: Model, grid: Grid, values: Mapping[str, float]
) -> np.ndarray:
    """The log-likelihood of one parameter set many times over. They differ if it is noisy."""
    repeated = {name: np.full(32, value) for name, value in values.items()}
    return np.nan_to_num(filter.log_likelihood(model, grid, repeated), nan=-np.inf, neginf=-np.inf)


def _noise(fit: Estimates) -> Iterator[Finding]:
    scores = repeated_scores(fit.filter, fit.model, fit.grid, fit.fixed | fit.map)
    # By quantiles, since a run that loses the track now and then only costs one move.
    low, high = np.quantile(np.maximum(scores - max(scores.max(), -1e300), -100), [0.16, 0.84])
    if (sd := float(high - low) / 2) > _MOST_NOISE:
        yield Finding(
            f"The filter's log-likelihood is noisy, with an sd of {sd:.1f} at the MAP, so the "
            f"posterior and the evidence may be off. Give it {4 * sd**2:.0f} times as many "
            "particles or members, with sirlib.filters.Particle or sirlib.filters.Ensemble.",
            "noisy_likelihood",
            sd=sd,
        )


def _identification(fit: Estimates, prior: IndependentPrior) -> Iterator[Finding]:
    expected, weak = prior.sample(4000, np.random.default_rng(0)), []
    for (name, column), before, bounds in zip(
        fit.samples.items(), expected.T, prior.bounds, strict=True
    ):
        low, middle, high = np.quantile(column, [0.05, 0.5, 0.95])
        piled = False
        for bound in bounds[np.isfinite(bounds)]:
            if _piles(column.to_numpy(), before, bound):
                piled = True
                yield Finding(
                    f"{name} piles up against its bound of {bound:g} (median {middle:.3g}). The "
                    "data would take it further: widen its prior if you can, or fix it there.",
                    "at_bound",
                    parameter=name,
                    bound=float(bound),
                )
        unmoved = np.mean((before > low) & (before < high)) > 0.6
        if not piled and (unmoved or 0 < 3 * low < high):
            weak.append(f"{name} ({float(f'{low:.2g}'):g} to {float(f'{high:.2g}'):g})")
    if weak:
        yield Finding(
            f"Weakly identified, with 90% intervals: {', '.join(weak)}. The data say little about "
            "these, so what depends on them leans on their priors.",
            "weakly_identified",
        )


def _piles(draws: np.ndarray, prior_draws: np.ndarray, bound: float) -> bool:
    """Whether the density peaks at the bound, with half the mass in the prior's last 5%."""
    distances = np.abs(draws - bound)
    nearest, near, middle = np.quantile(distances, [0.01, 0.05, 0.5])
    fifths = np.diff(np.quantile(distances, [0.2, 0.4, 0.6, 0.8]), prepend=0)
    densest = fifths[0] < 1.2 * fifths.min()  # with a margin for Monte Carlo error
    # A posterior spread over decades is also skewed towards 0, but stops short of it.
    reaches = nearest < 0.5 * near and near < 0.15 * middle
    return bool(densest and reaches and np.mean(np.abs(prior_draws - bound) < middle) < 0.05)


def misfit(fit: Estimates) -> Iterator[Finding]:
    """What is wrong with the size or the pattern of the one-step prediction errors."""
    exact = isinstance(fit.filter, Particle)
    check = "" if exact else " In Python, fit.refine('particle') shows if the filter is to blame."
    for name, column in fit.innovations().items():
        scores = column.dropna().to_numpy()
        count, stream = len(scores), fit.model.observed[str(name)]
        if count < 20:
            continue
        # The true law of a small count is skewed: most errors are below their sd, a few far above.
        skewed = fit.filter is not ekf and stream.whole and fit.reports[str(name)].median() < 5
        if stream.outliers or skewed:
            scores = np.clip(scores, -4, 4)  # the model allows for a few wild reports
        size = float(np.sqrt(np.mean(scores**2)))
        tail = chdtr(count, count * size**2)
        if (1 - tail if skewed else min(tail, 1 - tail)) < _SIGNIFICANCE and not 0.75 < size < 1.25:
            verdict = "more noise than the reports have" if size < 1 else "too little noise"
            yield Finding(
                f"Misfit: one-step prediction errors of {name} are {size:.2f} times the size that "
                f"the model expects, so it assumes {verdict}. Its intervals are too "
                f"{'wide' if size < 1 else 'narrow'}. Estimate the noise if it is fixed.{check}",
                "too_much_noise" if size < 1 else "too_little_noise",
                stream=name,
                size=size,
            )
        correlations = autocorrelation(scores, _LAGS)
        ljung_box = (
            count * (count + 2) * np.sum(correlations**2 / (count - np.arange(1, _LAGS + 1)))
        )
        lag = int(np.argmax(np.abs(correlations)))
        if chdtrc(_LAGS, ljung_box) < _SIGNIFICANCE and abs(correlations[lag]) > 0.25:
            yield Finding(
                f"Misfit: one-step prediction errors of {name} are autocorrelated "
                f"({correlations[lag]:.2f} at lag {lag + 1}). The model misses a pattern in the "
                f"reports, so treat short swings in its estimates with care.{check}",
                "autocorrelated",
                stream=name,
                lag=lag + 1,
            )
