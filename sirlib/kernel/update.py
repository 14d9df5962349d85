"""The filter's update: scores one report, and learns from it."""

import math
from typing import NamedTuple

from sirlib import safeguards
from sirlib.kernel.functions import (
    exp,
    exponent,
    log,
    mantissa,
    maximum,
    minimum,
    split_lgamma,
    sqrt,
)
from sirlib.kernel.lanes import Lanes, Operand
from sirlib.kernel.state import Assignments, State, Vector, dot
from sirlib.modelling import laws
from sirlib.modelling.declaration import SHORTEN


class Lesson(NamedTuple):
    """What a report leaves to be done.

    P[i][j] ← (P[i][j] − weight cross[i] cross[j]) factors[i] factors[j], and then compartments
    below their `floors` are raised.
    """

    cross: Vector
    weight: Lanes
    factors: Vector
    floors: Vector


def update(state: State, name: str) -> Assignments:
    """The update for a report of this stream."""
    outputs, (cross, weight, factors, floors) = lesson_of(state, name)
    for i, j in state.pairs:
        learned = state.P[i][j] - weight * cross[i] * cross[j]
        outputs[state.P[i][j]] = learned * factors[i] * factors[j]
    x: Vector = {i: outputs[place] for i, place in state.x.items()}
    for k, floor in floors.items():
        row = {i: state.tape.lanes(outputs[place]) for i, place in state.P[k].items()}
        x = raised(x, floor - x[k], row, row[k])
    return outputs | above_floors(state, x, floors)


def raised(x: Vector, lack: Lanes, covariances: Vector, variance: Lanes) -> Vector:
    """The likeliest mean in which one compartment gains what it lacks, as in `safeguards`."""
    pull = variance.choose(">", safeguards.LEAST_AMOUNT, maximum(0, lack) / variance, 0)
    return {i: value + covariances[i] * pull for i, value in x.items()}


def above_floors(state: State, x: Vector, floors: Vector) -> Assignments:
    """Raising one compartment may have lowered another."""
    return {state.x[i]: maximum(floors[i], x[i]) if i in floors else x[i] for i in x}


def lesson_of(state: State, name: str) -> tuple[Assignments, Lesson]:
    """The mean and the score after a report of this stream, and what is left to be done."""
    model, formulas, value = state.model, state.formulas, state.at(state.x, state.steps)
    stream, now = model.observed[name], formulas.now
    expected, noise, sd = map(value, (now.expected(name), *now.noise(name)))
    gradient: dict[str, Operand] = {
        i: value(slope) for i, slope in formulas.gradient(now.expected(name)).items()
    }
    # P Cᵀ is slope × cross. A lone slope is cheaper to apply to the weights than to a column.
    slope: Operand = 1
    if len(gradient) == 1:
        ((i, slope),) = gradient.items()
        gradient = {i: 1}
    cross = {i: state.tape.lanes(dot(gradient, row)) for i, row in state.P.items()}
    spread = slope * slope * state.tape.lanes(dot(gradient, cross))
    if stream.trials is not None:
        trials = value(now.trials(name))
        chance = minimum(1 - laws.LEAST_CHANCE, maximum(laws.LEAST_CHANCE, expected))
        excess = spread + noise * noise * (chance * chance + spread) + sd * sd
        sampling = maximum(laws.LEAST_VARIANCE, trials * (chance * (1 - chance) - excess))
        expected, slope = trials * chance, trials * slope
        variance = sampling + trials * trials * excess
    elif stream.counts:
        expected = maximum(laws.LEAST_MEAN, expected)
        excess = spread + noise * noise * (expected * expected + spread) + sd * sd
        variance = maximum(laws.LEAST_VARIANCE, expected) + excess
    else:
        variance = spread + value((now.noise(name)[0] * now.expected(name)) ** 2) + sd * sd
    innovation, weight = state.table["report", name] - expected, 1 / variance
    error = innovation
    if stream.multiplicative and stream.counts:
        ratio = 1 + spread * innovation * weight / (expected + 1)
        error = error * ratio.choose("==", 1, 1, log(ratio) / (ratio - 1))
    surprise = error * (error * weight)
    if stream.outliers:
        weight = weight / sqrt(maximum(1, surprise * safeguards.HUBER_LIMIT**-2))
    pull = error * weight * slope
    guarded = [i for i in model.compartments if i in formulas.live and model.nonnegative]
    guarded = [] if stream.multiplicative else guarded
    if model.nonnegative == SHORTEN:
        push, overshoot = pull * (-1 / safeguards.LARGEST_DROP), state.tape.lanes(1)
        for i in guarded:
            overshoot = maximum(cross[i] * push / maximum(1e-300, state.x[i]), overshoot)
        pull, guarded = pull / overshoot, []

    outputs: Assignments = {x: x + cross[i] * pull for i, x in state.x.items()}
    factors: dict[str, Operand] = dict.fromkeys(state.x, 1)
    for i in (i for i in state.x if stream.multiplicative and i in formulas.amounts):
        size = maximum(
            safeguards.LEAST_AMOUNT, state.x[i] + value(formulas.amounts[i] * formulas.units[i])
        )
        factors[i] = exp(minimum(safeguards.LARGEST_LOG_STEP, cross[i] * pull / size))
        outputs[state.x[i]] = state.x[i] + maximum(
            -safeguards.LARGEST_DROP * state.x[i], size * (factors[i] - 1)
        )
    floors = {i: state.x[i] - safeguards.LARGEST_DROP * maximum(0, state.x[i]) for i in guarded}
    # The report's probability is exp(−misfit / 2) / scale.
    if stream.trials is not None:
        misfit, scale = _binomial_score(state, name, trials, chance, excess)
    elif stream.counts:
        misfit, scale = _count_score(state, name, expected, excess)
    else:
        misfit, scale = surprise + math.log(2 * math.pi), sqrt(variance)
    scale *= state.scale
    outputs |= {
        state.misfit: state.misfit + misfit,
        state.scale: mantissa(scale),
        state.twos: state.twos + exponent(scale),
        **state.note_innovation(name, innovation, variance),
    }
    return outputs, Lesson(cross, slope * slope * weight, factors, floors)


def _count_score(state: State, name: str, mean: Lanes, excess: Lanes) -> tuple[Lanes, Lanes]:
    """Misfit and scale of a negative binomial, mixed with a geometric for outliers."""
    report, outliers = state.table["report", name], state.model.observed[name].outliers
    size = 1 / maximum(laws.LEAST_DISPERSION, excess / (mean * mean))
    share = 1 / (size + mean)
    (upper, upper_divisor), (lower, lower_divisor) = split_lgamma(report + size), split_lgamma(size)
    usual = upper - lower - state.table["log factorial", name]
    usual += size * log(size * share) + report * log(mean * share)
    if not outliers:
        return -2 * usual, upper_divisor / lower_divisor
    stop = 1 / (mean + 2)
    weights = (1 - outliers) * lower_divisor / upper_divisor, outliers * stop
    return _mixed(usual, report * log(1 - stop), weights)


def _binomial_score(
    state: State, name: str, trials: Lanes, chance: Lanes, excess: Lanes
) -> tuple[Lanes, Lanes]:
    """Misfit and scale of a beta-binomial, mixed with a uniform for outliers."""
    report, outliers = state.table["report", name], state.model.observed[name].outliers
    correlation = maximum(laws.LEAST_CORRELATION, excess / (chance * (1 - chance)))
    size, failures = 1 / minimum(laws.MOST_CORRELATION, correlation) - 1, trials - report
    a, b = size * chance, size * (1 - chance)
    usual = sqrt(minimum(0, failures)) - state.table["log factorial", name]  # NaN if impossible
    factor = state.tape.lanes(1)
    for above, below in (
        (report + a, a),
        (failures + b, b),
        (size, trials + size),
        (trials + 1, failures + 1),
    ):
        (upper, upper_divisor), (lower, lower_divisor) = split_lgamma(above), split_lgamma(below)
        usual, factor = usual + (upper - lower), factor * (lower_divisor / upper_divisor)
    if not outliers:
        return -2 * usual, 1 / factor
    return _mixed(usual, state.tape.lanes(0), ((1 - outliers) * factor, outliers / (trials + 1)))


def _mixed(usual: Lanes, wild: Lanes, weights: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Misfit and scale of the probability weights[0] exp(usual) + weights[1] exp(wild)."""
    smaller = exp(-maximum(wild - usual, usual - wild))
    total = wild.choose(
        ">", usual, weights[0] * smaller + weights[1], weights[0] + weights[1] * smaller
    )
    return -2 * maximum(wild, usual), 1 / total
