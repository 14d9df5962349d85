"""The multiplicative update and its smoother are held to the particle filter."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sirlib import Drift, InputError, Model, Observation, ekf, smoother
from sirlib.filters import Ensemble, Particle, Unscented
from sirlib.modelling.grid import lay_out

WEEKLY = Observation("I", noise=0.15, counts=True, multiplicative=True)
GROWING = Model(
    compartments={"I": 100},
    flows={"-> I": "(beta - 1) * I"},
    drifting={"beta": Drift(1, 0.04, start_sd=0.05, log=True)},
    observed={"cases": WEEKLY},
    start_sd={"I": 10},
    parameters={},
    nonnegative=True,
    steps_per_day=1,
)
SURGE = {0: 100, 7: 110, 14: 95, 21: 500, 28: 2600, 35: 8000}
GRID = lay_out(GROWING, {"cases": SURGE})
BETA = GROWING.states.index("beta")


def log_beta(means, covariances):
    return means[0, :, BETA], np.sqrt(covariances[0, :, BETA, BETA])


def test_a_surge_is_filtered_and_smoothed_as_by_particles():
    particles, days = Particle(4000), range(len(GRID.index))
    exact = particles.run(GROWING, GRID, {})
    paths = particles.sample(GROWING, GRID, {}, 1000, True, days, 0)[0, :, BETA]
    filtered = log_beta(exact.filtered_means, exact.filtered_covariances)
    smoothed = paths.mean(axis=1), paths.std(axis=1)

    def gaps(model):
        run = ekf.run(model, GRID, {})
        ours = (run.filtered_means, run.filtered_covariances), smoother.smooth(run)
        for moments, (mean, sd) in zip(ours, (filtered, smoothed), strict=True):
            own_mean, own_sd = log_beta(*moments)
            yield np.abs((own_mean - mean) / sd).max(), np.abs(np.log(own_sd / sd)).max()

    # A Gaussian is only close, so 0.1 is allowed beyond 4 of the particles' errors of about 0.05.
    assert (np.array(list(gaps(GROWING))) < 0.1 + 4 * 0.05).all()
    additive = GROWING.extend(observed={"cases": replace(WEEKLY, multiplicative=False)})
    assert min(shift for shift, _ in gaps(additive)) > 3


@pytest.mark.parametrize("filter", [Unscented(), Ensemble(4000)])
def test_the_other_kalman_filters_follow_a_surge_better_if_it_is_multiplicative(filter):
    exact = Particle(4000).run(GROWING, GRID, {})
    mean, sd = log_beta(exact.filtered_means, exact.filtered_covariances)

    def gap(model):
        run = filter.run(model, GRID, {})
        return np.abs((run.filtered_means[0, :, BETA] - mean) / sd).max()

    additive = GROWING.extend(observed={"cases": replace(WEEKLY, multiplicative=False)})
    assert gap(GROWING) < 0.7 * gap(additive)
    assert filter.run(GROWING, GRID, {}).offsets is not None


def test_sampled_paths_are_positive_and_have_the_smoothed_moments():
    run, count = ekf.run(GROWING, GRID, {}), 4000
    (means,), (covariances,) = smoother.smooth(run)
    logs = np.log(smoother.sample_paths(run, count, np.random.default_rng(0))[0, :, 0])
    sds = np.sqrt(covariances[:, 0, 0]) / means[:, 0]
    assert_allclose((logs.mean(axis=1) - np.log(means[:, 0])) / sds, 0, atol=4 / np.sqrt(count))
    assert_allclose(logs.std(axis=1), sds, rtol=4 / np.sqrt(2 * count))


def test_gaussian_reports_are_refused():
    with pytest.raises(InputError, match="needs counts or log"):
        GROWING.extend(observed={"cases": replace(WEEKLY, counts=False)})
