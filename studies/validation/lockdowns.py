"""Simulated lockdowns, in which the infections that were averted are known."""

import warnings
from dataclasses import replace

import numpy as np

import sirlib
from sirlib import Drift, Model, Observation

DAYS, START, POPULATION = 90, 40, 100_000

#: β wanders, and the lockdown takes the share `cut` off it.
WITH_LOCKDOWN = Model(
    compartments={"S": "1 - i0", "I": "i0", "R": 0},
    flows={"S -> I": "beta * (1 - cut * closed) * S * I", "I -> R": "0.1 * I"},
    drifting={"beta": Drift("beta0", "q_xi", log=True)},
    derived={"closed": f"_elapsed >= {START}"},
    observed={
        "cases": Observation(f"0.3 * {POPULATION} * new_I", noise=0.1, counts=True, summed=True)
    },
    parameters={
        "i0": "loguniform(5e-4, 2e-3)",
        "beta0": "uniform(0.15, 0.2)",
        "q_xi": "uniform(0.005, 0.03)",
        "cut": "uniform(0.3, 0.7)",
    },
    transmission="beta",
    steps_per_day=4,
)
BY_CHANCE = WITH_LOCKDOWN.extend(individuals=POPULATION, nonnegative=True)
#: A model that does not know of the lockdown, so that β has to follow it.
WALK_ALONE = WITH_LOCKDOWN.extend(
    flows={"S -> I": "beta * S * I"}, parameters={"q_xi": "halfnormal(0.1)"}
)


def averted(seed: int, truth: Model, fitted: Model, held: str, day: int) -> list[float]:
    """The share of people spared: the truth, and our 5%, 50% and 95%. Last, whether we warned."""
    values = sirlib.simulate(truth, {}, 3, paths=1, seed=seed).parameters.iloc[0].to_dict()
    world = sirlib.simulate(truth, values, DAYS, seed=seed + 10**6)
    # The same seed gives the other world the same shocks.
    rate = "beta" if held == "closed" else f"(beta if _elapsed < {day} else {world['beta'][day]})"
    free = replace(truth, flows={**truth.flows, "S -> I": f"{rate} * S * I"})
    other = sirlib.simulate(free, {k: values[k] for k in free.parameters}, DAYS, seed=seed + 10**6)

    reports = world["cases"].dropna()
    fit = sirlib.calibrate(fitted, reports, samples=500, seed=seed, warn=False, progress=False)
    with warnings.catch_warnings(record=True, action="always", category=sirlib.FitWarning) as said:
        happened, without = (fit.counterfactual(hold=hold, paths=400) for hold in ({}, {held: day}))
    spared = (happened["S"] - without["S"]).iloc[-1]
    return [(world["S"] - other["S"]).iloc[-1], *np.quantile(spared, [0.05, 0.5, 0.95]), bool(said)]


def groups_covered(seed: int) -> tuple[float, float]:
    """With three groups, the share of days on which Re is covered, and its median error."""
    shares = {"young": 0.2, "adult": 0.6, "old": 0.2}
    contacts = np.array([[0.9, 0.6, 0.05], [0.2, 0.7, 0.1], [0.05, 0.3, 0.25]])
    cases = replace(WITH_LOCKDOWN.observed["cases"], mean=f"rho * {POPULATION} * new_I")
    base = WITH_LOCKDOWN.extend(observed={"cases": cases}, parameters={"rho": "uniform(0.1, 0.6)"})
    model = base.stratified(shares, contacts=contacts, by_group=["rho"])
    drawn = sirlib.simulate(model, {}, DAYS, paths=1, seed=seed)
    world = {name: paths[0] for name, paths in drawn.paths.items()}
    rate = world["beta"] * (1 - drawn.parameters["cut"][0] * (world["beta"].index >= START))
    S = np.column_stack([world[f"S_{group}"] for group in shares])
    truth = rate * np.abs(np.linalg.eigvals(S[..., None] * contacts)).max(axis=1) / 0.1

    reports = {name: world[name] for name in model.observed}
    fit = sirlib.calibrate(model, reports, samples=500, seed=seed, warn=False, progress=False)
    Re = fit.states().query("variable == 'Re'").set_index("day")
    return truth.between(Re["q05"], Re["q95"]).mean(), (Re["q50"] / truth - 1).abs().median()
