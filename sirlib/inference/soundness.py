"""Checks that a fitted model's dynamics are sound: their range, their time step and their Re."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from sirlib import ekf, kernel
from sirlib.errors import Finding
from sirlib.filters import Particle
from sirlib.inference.estimates import Estimates
from sirlib.modelling.declaration import MOST_STEPS, ends
from sirlib.modelling.dynamics import Moment, infections
from sirlib.modelling.grid import checked_values, known_on, label
from sirlib.modelling.model import Model
from sirlib.modelling.simulation import at_days, spread

_NEGLIGIBLE = 1e-3  # of the population
_MOST_BELOW_ZERO = 0.05  # of the Gaussians of a compartment, averaged over the days
_MOST_DRAINED = 0.25  # of a compartment by one flow in one step
_MOST_SHIFT = 0.7  # posterior sds. With that bias, a 90% interval holds the truth 82% of the time
_TRIED = 256  # samples at which a shorter step is tried


def unsound_dynamics(fit: Estimates) -> Iterator[Finding]:
    """At most one finding from each check."""
    found = _negative(fit) or _near_zero(fit), _fast_flow(fit) or _biased_by_step(fit)
    yield from filter(None, (*found, _wrong_reproduction_number(fit)))


def _negative(fit: Estimates) -> Finding | None:
    model = fit.model
    is_negative = fit._run_at_map.filtered_means[0, :, : len(model.compartments)] < -_NEGLIGIBLE
    if not is_negative.any():
        return None
    day, k = np.argwhere(is_negative)[0]
    return Finding(
        f"The filter leaves the physical range: {model.states[k]} is negative from "
        f"{label(fit.grid.index[day])}. The model cannot hold this epidemic; check the "
        "population and the fixed parameters.",
        "unphysical",
        state=model.states[k],
    )


def _near_zero(fit: Estimates) -> Finding | None:
    """A compartment that drives a flow, and whose Gaussian often reaches below zero."""
    model, run = fit.model, fit._run_at_map
    is_exact = isinstance(fit.filter, Particle) and (model.discrete or model.individuals is None)
    sources = [model.states.index(name) for name in model.drained]
    if is_exact or run.offsets is not None or not sources:  # with offsets, amounts are lognormal
        return None
    start = Moment(model, known_on(model, fit.grid, fit.fixed | fit.map, 0))
    sizes = map(start.individuals, model.drained)
    least = np.array([_NEGLIGIBLE if size is None else 0.1 / size for size in sizes])
    sds = np.sqrt(np.abs(run.filtered_covariances[0][:, sources, sources])) + 1e-300
    below = (ndtr(-run.filtered_means[0][:, sources] / sds) * (sds > least)).mean(axis=0)
    if not below.max() > _MOST_BELOW_ZERO:
        return None
    name = model.states[sources[below.argmax()]]
    declare = "" if model.discrete or model.individuals is None else "declare discrete=True and "
    return Finding(
        f"{name} comes so near zero that its Gaussian leaves the physical range, with "
        f"{below.max():.0%} of it below zero on an average day. So its states and paths are rough "
        f"there{', and paths are cut off at zero' * model.holds_people}. For exact ones, {declare}"
        "fit with filter='particle'.",
        "near_zero",
        state=name,
        share=float(below.max()),
    )


def _fast_flow(fit: Estimates) -> Finding | None:
    """This also finds a step that biases only drifting parameters, which the next check misses."""
    model, means = fit.model, fit._run_at_map.filtered_means[0, ..., None]
    flow, share = at_days(model, fit.grid, fit.fixed | fit.map, means, slice(None)).fastest_flow()
    if not round(share, 6) > _MOST_DRAINED:
        return None
    return Finding(
        f"The time step is long for the fitted rates: {flow} takes up to {share:.0%} of its "
        f"source in one step, which biases them. Raise steps_per_day from {model.steps_per_day}. "
        f"With {min(round(10 * share * model.steps_per_day), MOST_STEPS)} it would take a tenth.",
        "long_step",
        flow=flow,
        share=share,
    )


def _biased_by_step(fit: Estimates) -> Finding | None:
    """Tries a step half as long, on samples from around the MAP.

    Euler's error is in proportion to the step, so a very short one changes the log-likelihood by
    twice as much. A mean then moves by its parameter's covariance with that change.
    """
    model, grid, steps = fit.model, fit.grid, fit.model.steps_per_day
    if not fit.map or 2 * steps > MOST_STEPS:
        return None
    samples = fit.samples.iloc[:: max(len(fit.samples) // _TRIED, 1)]
    values = checked_values(model, grid, fit.fixed | dict(samples.items()))
    if compiled := kernel.engine():
        halved = compiled.log_likelihood(model, grid, values, None, split=2)
    else:
        halved = ekf.log_likelihood(replace(model, steps_per_day=2 * steps), grid, values)
    with np.errstate(all="ignore"):
        whole = ekf.log_likelihood(model, grid, values)
        change = 2 * (halved - whole)
        if model.discrete and isinstance(fit.filter, Particle):
            change += whole - ekf.log_likelihood(_with_multinomial_means(fit), grid, values)
    samples, change = samples[np.isfinite(change)], change[np.isfinite(change)]
    if len(samples) < 2:
        return None
    terms = ((samples - samples.mean()) / samples.std()).mul(change - change.mean(), axis=0)
    sure = (terms.mean().abs() - 2 * terms.sem()).fillna(0)  # less its Monte Carlo error
    if not sure.max() > _MOST_SHIFT:
        return None
    name = str(sure.idxmax())
    shift = float(terms[name].mean())
    enough = min(steps * int(np.ceil(4 * abs(shift))), MOST_STEPS)
    return Finding(
        f"The time step is too long: with a much shorter one, {name} would be "
        f"{'higher' if shift > 0 else 'lower'} by about {abs(shift):.1f} of its posterior sds. "
        f"Raise steps_per_day from {steps} to {enough} or more, unless the model is meant to move "
        "in such steps.",
        "long_step",
        parameter=name,
        shift=shift,
    )


def _with_multinomial_means(fit: Estimates) -> Model:
    """With each flow slowed to the mean of its Euler-multinomial step, for the EKF to follow."""
    model, flows = fit.model, {}
    steps = model.steps_per_day / fit.clock.interval
    for flow, rate in model.flows.items():
        if source := ends(flow)[0]:
            exits = " + ".join(
                f"({each})" for name, each in model.flows.items() if ends(name)[0] == source
            )
            hazard = f"max(({exits}) / max({source}, 1e-12) / {steps}, 1e-4)"
            flows[flow] = f"({rate}) * (1 - exp(-{hazard})) / {hazard}"
    return model.extend(flows=flows)


def _wrong_reproduction_number(fit: Estimates) -> Finding | None:
    """Catches a model whose flows were changed while its formula for Re was not."""
    model, values = fit.model, fit.fixed | fit.map
    name = model.reproduction
    if name not in model.derived or not infections(model):
        return None
    means = fit._run_at_map.filtered_means[0, ..., None].copy()
    for hidden, drift in model.drifting.items():
        if hidden.startswith("_") and drift.start == 0:  # a disturbance, which Re may leave out
            means[:, model.states.index(hidden)] = 0
    moment = at_days(model, fit.grid, values, means, slice(None))
    declared = spread(moment[name], means)[:, 0]
    implied, ill = (part.ravel() for part in moment.next_generation())
    # With many ill, a rate such as beta S I / N no longer grows in proportion to I. And the flows
    # imply 0 where a random walk has taken β below zero.
    gaps = np.abs(np.maximum(declared, 0) - implied) / (implied + 0.1) - ill
    if np.nanmax(gaps, initial=0) > 0.05 and np.nanmax(implied) > 0:
        day = int(np.nanargmax(gaps))
        return Finding(
            f"The formula for Re, {model.derived[name]}, does not match the model's flows: on "
            f"{label(fit.grid.index[day])} it gives {declared[day]:.2f}, where they give "
            f"{implied[day]:.2f}. If you changed a flow, change derived={{'Re': ...}} with it.",
            "formula_for_re",
            declared=float(declared[day]),
            implied=float(implied[day]),
        )
    return None
