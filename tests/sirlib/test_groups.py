"""Models with groups, and the kernel that large states get."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import sirlib
from sirlib import Drift, InputError, Model, Observation, calibrate, ekf, models, simulate
from sirlib.kernel import cache
from sirlib.modelling.dynamics import infections
from sirlib.modelling.functions import spectral_radius
from sirlib.modelling.grid import lay_out

SHARES = {"young": 0.2, "adult": 0.5, "old": 0.3}
CONTACTS = np.array([[1.2, 0.6, 0.1], [0.24, 0.8, 0.15], [0.07, 0.25, 0.4]])
SEIR = Model(
    compartments={"S": "1 - I", "E": 0, "I": 0.002, "R": 0},
    flows={"S -> E": "force * S", "E -> I": "0.4 * E", "I -> R": "gamma * I"},
    drifting={"beta": Drift("beta0", "q", log=True)},
    derived={"force": "beta * I / (S + E + I + R)"},
    observed={"cases": Observation("rho * 1e5 * new_I", noise=0.1, counts=True, summed=True)},
    parameters={"beta0": "uniform(0.1, 0.6)", "q": "halfnormal(0.03)", "rho": 0.3, "gamma": 0.2},
    transmission="beta",
    steps_per_day=4,
)
VALUES = {"rho": 0.3, "q_xi": 0.02, "beta0": 0.15, "i0": 2e-3, "q_eps": 0.05, "q_wobble": 0.02}
VALUES |= {"clustering": 1, "q_trend": 0.003, "population": 1e6}


def true_re(world, beta, gamma):
    S = world[[f"S_{group}" for group in SHARES]].to_numpy()
    return np.abs(np.linalg.eigvals((beta * S)[..., None] * CONTACTS / gamma)).max(axis=1)


def test_groups_follow_the_equations_written_by_hand():
    gamma, rho = np.array([0.3, 0.2, 0.1]), np.array([0.1, 0.3, 0.6])

    def slopes(t, x):
        S, E, ill, _ = x.reshape(4, 3)
        infected = 0.35 * S * (CONTACTS @ ill)
        return np.r_[-infected, infected - 0.4 * E, 0.4 * E - gamma * ill, 0.4 * E]

    exact = solve_ivp(slopes, (0, 40), np.repeat([0.998, 0, 0.002, 0], 3), rtol=1e-9, atol=1e-12)
    S, _, ill, onsets = exact.y[:, -1].reshape(4, 3)
    model = SEIR.extend(steps_per_day=200).stratified(
        SHARES, contacts=CONTACTS, by_group=["gamma", "rho"]
    )
    values = {f"gamma_{group}": each for group, each in zip(SHARES, gamma, strict=True)}
    values |= {f"rho_{group}": each for group, each in zip(SHARES, rho, strict=True)}
    run = simulate(model, values | {"beta0": 0.35, "q": 0}, 41, paths=1)
    world = pd.DataFrame({name: frame[0] for name, frame in run.paths.items()})
    shares = np.array([*SHARES.values()])
    assert_allclose([world[f"I_{group}"][40] for group in SHARES], ill, rtol=2e-3)
    assert world["S"][40] == pytest.approx(shares @ S, rel=1e-3)
    cases = [run.expected[f"cases_{group}"].sum()[0] for group in SHARES]
    assert_allclose(cases, 1e5 * shares * rho * onsets, rtol=2e-3)
    assert_allclose(world["Re"], true_re(world, 0.35, gamma), rtol=1e-6)


def test_groups_that_mix_evenly_are_one_population_also_in_forecasts():
    values = VALUES | {"q_xi": 0, "q_trend": 0, "q_wobble": 0, "beta0": 0.1}
    whole = replace(models.SIR, individuals=None, start_sd={})
    whole = whole.extend(drifting={"beta": replace(whole.drifting["beta"], start_sd=0)})
    del values["clustering"]
    split = whole.stratified(SHARES, contacts=2 * np.tile([*SHARES.values()], (3, 1)))
    blank = [np.nan, np.nan]
    one = calibrate(whole, blank, fixed=values | {"beta0": 0.2}, warn=False)
    three = calibrate(split, dict.fromkeys(split.observed, blank), fixed=values, warn=False)
    for name in ("I", "Re", "growth"):  # the pull on Re must see the contacts
        assert_allclose(
            three.forecast(40, paths=2)[name], one.forecast(40, paths=2)[name], rtol=1e-6
        )


def test_a_small_group_has_the_chance_variation_of_its_own_size():
    model = SEIR.extend(compartments={"I": 0.5}, individuals=1000, discrete=True, steps_per_day=1)
    run = simulate(model.stratified(SHARES), {"beta0": 0.3, "q": 0}, 3, paths=4000)
    for group, share in SHARES.items():
        recovered, chance = 1000 * share * run[f"R_{group}"].loc[1], 1 - np.exp(-0.2)
        assert_allclose(recovered, np.rint(recovered), atol=1e-9)
        variance = 500 * share * chance * (1 - chance)
        assert recovered.var() / variance == pytest.approx(1, abs=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("by_group", [(), ("beta",)])
def test_three_groups_recover_re_and_take_scenarios(by_group, tmp_path):
    model = SEIR.stratified(SHARES, contacts=CONTACTS, by_group=by_group)
    world = simulate(model, {"beta0": 0.25, "q": 0.02}, 60)
    fit = calibrate(model, world[list(model.observed)].dropna(), samples=500, warn=False)
    assert "formula_for_re" not in [warning.code for warning in fit.warnings]
    Re = fit.states().query("variable == 'Re'")
    errors = (Re["mean"] - true_re(world, world.filter(regex="^beta").to_numpy(), 0.2)) / Re["sd"]
    assert abs(errors).max() < 4 and Re["sd"].median() < 0.1

    fit.save(tmp_path / "fit.nc")
    fit = sirlib.load(tmp_path / "fit.nc")
    plain, closed = (fit.forecast(14, paths=50, scenario=each) for each in ({}, {60: 0.5}))
    day = pd.DataFrame({name: closed[name].loc[60] for name in model.variables})
    assert_allclose(
        closed["Re"].loc[60], true_re(day, day.filter(regex="^beta").to_numpy(), 0.2), rtol=1e-6
    )
    for rate in model.transmissions:
        assert_allclose(closed[rate].loc[60], plain[rate].loc[60] / 2)
    assert (closed["I_old"].loc[73] < plain["I_old"].loc[73]).all()


@pytest.mark.parametrize(
    ("rate", "wanted"),
    [
        ("beta * (1 - E - I - R) * I", "beta * (1 - E_old - I_old - R_old) * _met_I_old"),
        ("beta * S * I * (S + I) ** -1", "beta * S_old * _met_I_old * (S_old + I_old) ** (-1)"),
        ("beta * S * I * exp(-20 * I)", "beta * S_old * _met_I_old * exp(-20 * I_old)"),
    ],
)
def test_only_the_infectious_who_are_met_come_from_other_groups(rate, wanted):
    model = SEIR.extend(flows={"S -> E": rate}, derived={"Re": "beta * S / gamma"})
    assert model.stratified(SHARES).flows["S_old -> E_old"] == wanted


def test_re_is_found_from_flows_that_have_conditions():
    model = SEIR.extend(flows={"S -> E": "force * S * (0.5 if _elapsed >= 3 else 1)"})
    world = simulate(
        model.stratified(SHARES, contacts=CONTACTS), {"beta0": 0.3, "q": 0}, range(9, 16)
    )
    rate = np.where(world.index >= 11, 0.15, 0.3)[:, None]  # the first state is on day 8
    assert_allclose(world["Re"], true_re(world, rate, 0.2), rtol=1e-6)


def test_a_formula_for_re_that_cannot_be_found_is_asked_for():
    with pytest.raises(InputError, match="Declare that of a single population"):
        SEIR.extend(flows={"S -> E": "beta * S * I**0.97"}).stratified(SHARES)


def test_smoothing_is_stable_when_one_noise_drives_many_groups():
    contacts = 0.02 + np.exp(-np.abs(np.subtract.outer(range(6), range(6)))) / 2
    model = SEIR.stratified({str(k): 1 / 6 for k in range(6)}, contacts=contacts)
    world = simulate(model, {"beta0": 0.25, "q": 0.02}, 50)[list(model.observed)].dropna()
    run = ekf.run(model, lay_out(model, world), {"beta0": 0.25, "q": np.linspace(0.01, 0.03, 16)})
    smoothed = np.einsum("...ii->...i", sirlib.smoother.smooth(run)[1])
    filtered = np.einsum("...ii->...i", run.filtered_covariances)
    assert (smoothed <= 1.001 * filtered + 1e-30).all()  # later reports cannot add doubt


def test_infections_are_told_from_other_flows():
    model = Model(
        compartments=dict.fromkeys(["S", "I", "H", "D", "V", "Sv", "Iv"], 0.1),
        flows={"S -> I": "S * Iv", "Sv -> Iv": "Sv * I * (t > 50)", "-> S": "S + I", "V -> S": "V"}
        | {"I -> H": "I * (1 - H)", "I -> D": "I * (1 + H)", "S -> V": "S * I"},
        observed={"cases": Observation("I")},
        parameters={},
    )
    assert infections(model) == {"S -> I": ["Iv"], "Sv -> Iv": ["I"]}


@given(seed=st.integers(0, 2**16), size=st.integers(1, 6), coupling=st.sampled_from([0, 1e-3, 1]))
def test_the_spectral_radius_is_the_largest_eigenvalue(seed, size, coupling):
    rng = np.random.default_rng(seed)
    matrix = coupling * rng.random((size, size)) + np.eye(size)[rng.permutation(size)]
    factors = 3 * rng.random((size, 5))
    exact = np.abs(np.linalg.eigvals(factors.T[..., None] * matrix)).max(axis=1)
    assert_allclose(spectral_radius(matrix, factors), exact, rtol=1e-6)


def test_a_labelled_matrix_is_read_by_its_labels():
    table = pd.DataFrame(CONTACTS, list(SHARES), list(SHARES)).iloc[::-1, [1, 2, 0]]
    assert SEIR.stratified(SHARES, contacts=table) == SEIR.stratified(SHARES, contacts=CONTACTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shares": {"young": 40, "old": 60}}, "add up to 1"),
        ({"shares": {"0-19": 0.4, "20+": 0.6}}, "cannot end a name"),
        ({"contacts": np.ones((2, 2))}, "a row and a column for each of young, adult, old"),
        ({"contacts": -CONTACTS}, "0 or more"),
        ({"by_group": ["roh"]}, "Did you mean 'rho'"),
    ],
)
def test_bad_groups_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        SEIR.stratified(**{"shares": SHARES} | changes)


def test_a_large_state_gets_the_kernel_that_loops_and_fewer_samples():
    model = models.PAPER.extend(steps_per_day=1).stratified({str(k): 1 / 11 for k in range(11)})
    world = simulate(model, {"rho": 0.3, "q_xi": 0.005, "beta0": 0.15, "i0": 0.01}, 8)
    fit = calibrate(model, world[list(model.observed)], fixed={"rho": 0.3, "i0": 0.01}, warn=False)
    assert len(model.states) > cache.MOST_WRITTEN_OUT and len(fit.samples) == 1000


@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_kernel_that_loops_agrees_with_the_plain_filter(multiplicative, monkeypatch):
    cases = replace(models.SEIR.observed["cases"], multiplicative=multiplicative)
    deaths = Observation("population * gamma * I * (1 + t / 9) / 50", counts=True, summed=True)
    base = models.SEIR.extend(
        observed={"cases": cases, "deaths": deaths}, start_sd={"S -> E": "9 * i0"}
    )
    model = base.stratified({"a": 0.4, "b": 0.6}, contacts=[[1, 0.5], [0.2, 1]])
    reports = {"cases_a": [300, 250, 120, 20, 0, 0], "cases_b": [300, np.nan, 9000, 300, 320, 310]}
    reports |= {"deaths_a": pd.Series([2, 0], [2, 5]), "deaths_b": pd.Series([1, 3], [1, 4])}
    given = model, lay_out(model, reports), VALUES | {"q_eps": np.linspace(0.02, 0.2, 11)}
    monkeypatch.setattr(cache, "MOST_WRITTEN_OUT", 0)
    scores, looped = ekf.log_likelihood(*given), ekf.run(*given)
    monkeypatch.setenv("SIRLIB_ENGINE", "numpy")
    plain = ekf.run(*given)
    assert_allclose(scores, plain.log_likelihood, rtol=1e-8)
    for name, wanted in vars(plain).items():
        if wanted is not None:
            assert_allclose(
                getattr(looped, name), wanted, rtol=1e-6, atol=1e-11 * np.nanmax(abs(wanted))
            )


@pytest.mark.parametrize("engine", ["kernel", "numpy"])
def test_unstable_dynamics_do_not_blow_up_rounding_errors(engine, monkeypatch):
    drifts = {"x": "0.3 * x + 0.7 * y", "y": "0.2 * y - 0.4 * x"}
    model = Model(
        drifting={name: Drift(0, 0.3, trend=trend, start_sd=1) for name, trend in drifts.items()},
        observed={"seen": Observation("x + 0.3 * y", sd=0.7)},
        parameters={},
        steps_per_day=3,
    )
    given = model, lay_out(model, np.random.default_rng(0).normal(size=300)), {}
    written_out = ekf.log_likelihood(*given)  # which holds only one triangle
    monkeypatch.setattr(cache, "MOST_WRITTEN_OUT", 0)
    monkeypatch.setenv("SIRLIB_ENGINE", engine)
    assert_allclose(ekf.log_likelihood(*given), written_out, rtol=1e-9)
