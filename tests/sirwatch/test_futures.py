"""The limits within which a future steers a model, each against a closed form."""

from itertools import islice, repeat

import numpy as np
import pytest

import sirlib
from sirlib.toolkit import Moment
from sirwatch.forecasting.futures import Expected, slowness_of
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import TUNED

OUTLOOK = Outlook(excess=0, headroom=9, volatility=0.03, steadiness=0, days=700)
QUIET = TUNED._replace(going_on=1e-12, noise=0)
MODEL = sirlib.Model(
    compartments={"S": 0.9, "E": 0, "I": 0.1},
    flows={"S -> E": "beta * S * I", "E -> I": "0.05 * E", "I ->": "0.05 * I"},
    drifting={"beta": sirlib.Drift(0.1, 0, log=True)},
    observed={"cases": sirlib.Observation("I", noise=0.1)},
    parameters={},
    transmission="beta",
    steps_per_day=1,
)


def today(infectious=1e-4, model=MODEL):
    state = {"S": 1 - infectious, "E": 0, "I": infectious, "beta": np.log(0.1)}
    return Moment(
        model, {"t": 0}, {name: np.full(1, float(value)) for name, value in state.items()}
    )


def slopes(future, start, days):
    step = future.dynamics(start, np.random.default_rng(0))
    return [
        next(each.rate[0] for each in step(start, 1) if each.name == "beta") for _ in range(days)
    ]


def test_diseases_slower_than_influenza_take_longer_in_proportion():
    assert [slowness_of({"generation_mean": mean}) for mean in (2, 3.2, 12.8)] == [1, 1, 4]


def test_the_growth_of_a_surge_goes_on_for_ten_days():
    start = today(model=MODEL.extend(derived={"growth": "0.2 + 0 * I"}))
    drawn = Expected(OUTLOOK, QUIET, surging=True).growth_rates(start, np.random.default_rng(0))
    assert (np.ravel(list(islice(drawn, 12))) == 0.2).tolist() == [True] * 10 + [False] * 2


def test_a_model_without_growth_is_given_that_of_its_eighth_day():
    step = np.eye(2) + np.array([[-0.05, 0.1 * (1 - 1e-4)], [0.05, -0.05]])
    before, after = (np.linalg.matrix_power(step, days)[1, 1] for days in (7, 8))
    drawn = Expected(OUTLOOK, QUIET, surging=True).growth_rates(today(), np.random.default_rng(0))
    assert next(drawn) == pytest.approx(np.log(after / before))


class Falling(Expected):
    def growth_rates(self, today, rng):
        return repeat(np.full(1, -1.0))


def test_the_rate_moves_from_todays_by_a_factor_of_twelve_at_most():
    assert sum(slopes(Falling(OUTLOOK._replace(days=200), QUIET), today(), 9)) == pytest.approx(
        -2.5
    )


@pytest.mark.parametrize(("infectious", "regained"), [(0.1, 0.1 * 0.1), (0.9, 0.03)])
def test_an_endemic_disease_regains_the_susceptibles_that_it_uses_up_to_a_limit(
    infectious, regained
):
    last = slopes(Falling(OUTLOOK, QUIET), today(infectious), 9)[-1]  # when the fall has ended
    assert last == pytest.approx(regained)
