"""The four filters against exact answers: a joint Gaussian, and a grid filter for small counts."""

import dataclasses
import pickle
from types import SimpleNamespace

import linear
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import case_one
from scipy import stats
from test_binomial import POSITIVE, STEADY, TESTS, beta_binomial
from tqdm import tqdm
from validation.grid_filter import LEVELS, WALK, exact_posterior, filter_on_grid, small_counts

import sirlib
from sirlib import InputError, ekf, models, smoother
from sirlib.filters import Ensemble, Particle, Unscented, as_filter, guide
from sirlib.modelling.grid import lay_out

MODEL, REPORTS, COVARIATES = linear.example(summed=True)
GRID, EXACT = lay_out(MODEL, REPORTS, COVARIATES), linear.joint(REPORTS, COVARIATES)
COUNTS = small_counts(3)[:50]
QUIET = {"warn": False, "progress": False}


def assert_unbiased(scores, exact):
    ratios = np.exp(scores - exact)
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


@pytest.mark.parametrize("name", ["ekf", "ukf", "enkf", "particle"])
def test_a_linear_model_has_its_exact_likelihood(name):
    scores = as_filter(name).log_likelihood(MODEL, GRID, {"k": np.full(200, linear.VALUES["k"])})
    if name in ("ekf", "ukf"):
        assert_allclose(scores, EXACT.log_likelihood(), atol=1e-7)
    else:
        assert 0 < scores.std() < 0.6
        assert_unbiased(scores, EXACT.log_likelihood())


@pytest.mark.parametrize(
    ("filter", "error"), [(Unscented(), 1e-6), (Ensemble(4000), 0.02), (Particle(500), 0.03)]
)
def test_a_linear_model_has_its_exact_states(filter, error):
    # `error` is a mean's standard error in sds: about 1 / √(effective points).
    run, exact = filter.run(MODEL, GRID, {}), ekf.run(MODEL, GRID, {})
    sds = np.sqrt(np.einsum("ndii->ndi", exact.predicted_covariances)) + 1e-7
    assert_allclose((run.filtered_means - exact.filtered_means) / sds, 0, atol=5 * error)
    assert_allclose((smoother.smooth(run)[0] - EXACT.given()[0]) / sds, 0, atol=8 * error)
    assert_allclose(run.innovation_variances, exact.innovation_variances, rtol=7 * error)


@pytest.mark.parametrize("name", ["ukf", "enkf", "particle"])
def test_every_filter_uses_the_binomial_law(name):
    grid, values = lay_out(STEADY, POSITIVE, TESTS), {"p": 0.2, "q": 0.3}
    exact = beta_binomial(TESTS, 0.2, 0.3).logpmf(POSITIVE).sum()
    assert as_filter(name).log_likelihood(STEADY, grid, values) == pytest.approx([exact])


@settings(max_examples=4)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 15]), min_size=8, max_size=20), st.floats(0.2, 1.2))
def test_the_particle_filter_is_unbiased_on_any_small_counts(counts, step):
    scores = Particle().log_likelihood(WALK, lay_out(WALK, counts), {"step": np.full(100, step)})
    assert scores.std() < 0.7
    assert_unbiased(scores, filter_on_grid(np.array(counts), step)[0])


def test_a_wrong_guide_biases_nothing(monkeypatch):
    def misled(batch):
        return [day._replace(b=day.b + 0.4) for day in guide.guide(batch)]

    monkeypatch.setattr("sirlib.filters.particle.guide", misled)
    grid = lay_out(WALK, COUNTS[:12])
    scores = Particle().log_likelihood(WALK, grid, {"step": np.full(1000, 0.5)})
    assert_unbiased(scores, filter_on_grid(COUNTS[:12], 0.5)[0])


def test_the_guide_makes_few_particles_enough_for_the_papers_noise():
    values = {"rho": np.full(20, 0.25), "q_xi": 0.005, "beta0": 0.12, "i0": 0.001}
    arguments = models.PAPER, lay_out(models.PAPER, case_one()[:100]), values
    gaps = Particle().log_likelihood(*arguments) - ekf.log_likelihood(*arguments)
    assert np.abs(gaps).max() < 0.6  # unguided, their sd is above 2


def test_an_estimate_is_repeatable_on_any_number_of_threads():
    arguments = MODEL, GRID, {"k": np.linspace(0.04, 0.06, 170)}
    once = Ensemble().log_likelihood(*arguments, threads=1)
    assert (once == Ensemble().log_likelihood(*arguments, threads=2)).all()
    assert (once != Ensemble(seed=1).log_likelihood(*arguments)).all()


@pytest.mark.parametrize("name", ["ukf", "enkf", "particle"])
def test_impossible_parameters_spoil_no_others(name):
    values = {"rho": 0.3, "q_xi": 0.03, "beta0": [0.15, 0.15, 1e300], "i0": 1e-3, "q_eps": 0.1}
    values |= {"population": 1e6, "q_wobble": 0.05, "q_trend": 0.01, "clustering": 3}
    arguments = models.SIR, lay_out(models.SIR, [300, 310, 330]), values | {"immune": [0, 1.5, 0]}
    scores = as_filter(name).log_likelihood(*arguments)
    assert scores[0] == pytest.approx(ekf.log_likelihood(*arguments)[0], abs=0.5)
    assert not np.isfinite(scores[1])
    assert not scores[2] > scores[0] - 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Labelled(sirlib.Fit):
    label: str = ""


@pytest.fixture(scope="module")
def quick():
    fit = sirlib.calibrate(WALK, COUNTS, samples=500, **QUIET)
    parts = {part.name: getattr(fit, part.name) for part in dataclasses.fields(fit)}
    return Labelled(**parts | {"warnings": ("Mine.", *fit.warnings)}, label="kept")


@pytest.fixture(scope="module")
def refined(quick):
    return quick.refine(Particle(32), **QUIET)


def test_the_particle_filter_and_refine_match_the_grid_filter(quick, refined):
    exact = exact_posterior(COUNTS, 30)
    assert abs(quick.log_evidence - exact.log_evidence) > 1
    for fit in (refined, sirlib.calibrate(WALK, COUNTS, filter=Particle(32), samples=500, **QUIET)):
        assert fit.samples["step"].mean() == pytest.approx(exact.mean, abs=0.2 * exact.sd)
        assert fit.samples["step"].std() == pytest.approx(exact.sd, rel=0.15)
        assert fit.map["step"] == pytest.approx(exact.mean, abs=0.7 * exact.sd)
        assert fit.log_evidence == pytest.approx(exact.log_evidence, abs=0.1)


def test_refine_says_what_it_did_and_keeps_the_rest(quick, refined):
    assert "refine" in next(doubt for doubt in quick.warnings if "Misfit" in doubt)
    assert not any("Misfit" in doubt for doubt in refined.warnings)
    assert (refined.label, refined.warnings[0]) == ("kept", "Mine.")
    (note,) = refined.notes
    assert note.facts["tempered"]
    assert note.facts["effective_size"] < 250


def test_refine_only_reweights_if_the_filters_agree():
    priors = {"k": "uniform(0, 0.2)"}
    fit = sirlib.calibrate(
        MODEL, REPORTS, covariates=COVARIATES, priors=priors, samples=600, **QUIET
    )
    same = fit.refine("ukf", samples=200, **QUIET)
    assert same.notes[0].facts == {"effective_size": pytest.approx(200, abs=10), "tempered": False}
    assert (len(same.samples), same.log_evidence) == (200, pytest.approx(fit.log_evidence))


def test_states_paths_and_forecasts_are_those_of_the_particles(refined):
    at, counts = {"step": 0.8}, COUNTS
    _, filtered, smoothed = filter_on_grid(counts, 0.8)
    for estimate, exact in (("filtered", filtered), ("smoothed", smoothed)):
        table = refined.states(estimate, at=at).query("variable == 'z'")
        for level in (0.05, 0.5, 0.95):
            quantiles = table[f"q{100 * level:02.0f}"].to_numpy()
            cdfs = exact.cumsum(axis=1) - exact / 2
            found = [
                np.interp(value, LEVELS, cdf) for value, cdf in zip(quantiles, cdfs, strict=True)
            ]
            # No fewer than 128 runs are independent.
            assert_allclose(found, level, atol=3 * np.sqrt(level * (1 - level) / 128))
    paths = refined.paths(128, at=at)["z"]
    assert (np.abs(paths.mean(axis=1) - smoothed @ LEVELS) < 4 * paths.sem(axis=1)).all()
    start = refined.forecast(1, at=at)["z"].iloc[0]
    assert start.mean() == pytest.approx(filtered[-1] @ LEVELS, abs=4 * start.std() / 500**0.5)


def test_saving_pickling_and_updating_keep_the_filter(quick, refined, tmp_path):
    refined.save(tmp_path / "fit.nc")
    assert sirlib.load(tmp_path / "fit.nc").filter == Particle(32)
    assert pickle.loads(pickle.dumps(quick)).filter is ekf
    later = refined.update(np.r_[COUNTS, 1], samples=200, **QUIET)
    assert (later.filter, later.label) == (Particle(32), "kept")
    exact = exact_posterior(np.r_[COUNTS, 1], 30)
    assert later.log_evidence == pytest.approx(exact.log_evidence, abs=4 * later.log_evidence_error)
    with pytest.raises(InputError, match="fitted with the filter 'particle'"):
        sirlib.load(tmp_path / "fit.nc", filter="ukf")


def test_a_users_own_filter_is_followed_and_asked_for_again(tmp_path):
    def run(*arguments):
        found = ekf.run(*arguments)
        return dataclasses.replace(found, filtered_means=found.filtered_means + 100)

    own = SimpleNamespace(log_likelihood=lambda *given: ekf.log_likelihood(*given) - 7, run=run)
    fits = {
        name: sirlib.calibrate(MODEL, REPORTS, covariates=COVARIATES, filter=filter, **QUIET)
        for name, filter in {"ours": "ekf", "own": own}.items()
    }
    assert sirlib.compare(fits).loc["own", "log_bayes_factor"] == pytest.approx(-7)
    fits["own"].save(tmp_path / "fit.nc")
    with pytest.raises(InputError, match=r"your own filter, SimpleNamespace.*`filter=`"):
        sirlib.load(tmp_path / "fit.nc")
    fit = sirlib.load(tmp_path / "fit.nc", filter=own)
    assert (fit.states("filtered")["mean"] > 99).all()
    assert (fit.forecast(1)["A"].iloc[0] > 99).all()


def test_the_particle_filter_refuses_reports_without_noise():
    exact = MODEL.extend(observed={"level": sirlib.Observation("B")})
    with pytest.raises(InputError, match="needs some noise in 'level'"):
        Particle().log_likelihood(exact, GRID, {})


def test_a_slow_filter_starts_from_the_ekf_and_moves_its_bar_within_a_stage(monkeypatch):
    shown = []

    class Bar(tqdm):
        def set_postfix_str(self, text):
            shown.append(self.n)

    monkeypatch.setattr("sirlib.support.progress.tqdm", Bar)
    options = {"covariates": COVARIATES, "priors": {"k": "uniform(0, 0.2)"}, "samples": 1000}
    fit = sirlib.calibrate(MODEL, REPORTS, **options, filter="particle", warn=False)
    assert fit.notes[0].code == "refined"
    assert fit.stages["evaluations"].tolist() == [pytest.approx(1000, abs=30)]
    moving = shown[shown.index(1) + 1 :]  # after the EKF's fit
    assert len({share for share in moving if 0 < share < 1}) >= 3
    assert moving == sorted(moving)


def test_a_filter_that_is_too_noisy_is_named():
    fit = sirlib.calibrate(WALK, COUNTS, filter=Ensemble(10), samples=100, **QUIET)
    assert "noisy_likelihood" in [doubt.code for doubt in fit.warnings]


@pytest.mark.parametrize(
    ("filter", "message"), [("particles", "Did you mean 'particle'"), (Particle, "or an object")]
)
def test_what_is_no_filter_is_refused(filter, message):
    with pytest.raises(InputError, match=message):
        sirlib.calibrate(WALK, COUNTS, filter=filter)
    with pytest.raises(InputError, match="`particles=`"):
        Particle(0)
