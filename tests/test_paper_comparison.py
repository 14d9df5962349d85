"""The verdicts follow from the numbers."""

import copy

import pytest
from paper import claims, comparison, params, paths, results

PAPER = params.load(paths.PAPER_VALUES)


@pytest.fixture
def ours(monkeypatch):
    monkeypatch.delenv("SIRLIB_OUTPUT_DIR", raising=False)
    return {name: results.load(name) for name in (*comparison.DATA_SETS, *comparison.ABLATIONS)}


def verdict(ours, where, item):
    (row,) = (it for it in claims.all_rows(ours, PAPER) if (it.where, it.item) == (where, item))
    return row.verdict


@pytest.mark.parametrize(
    ("case", "where", "agreement"),
    [("random", "Table 2", "reproduced"), ("seasonal", "Table 3", "reconstructed")],
)
def test_a_statistic_agrees_only_within_its_tolerance(ours, case, where, agreement):
    theirs, found = PAPER[case]["rho"], ours[case]["anchored"]["rho"]
    for sds, ratio, expected in ((0.4, 0.95, agreement), (-0.6, 1.15, "differs")):
        found.update(mean=theirs["mean"] + sds * theirs["sd"], sd=ratio * theirs["sd"])
        assert verdict(ours, where, "mean of ρ") == verdict(ours, where, "sd of ρ") == expected


def test_a_claim_in_words_turns_with_its_number(ours):
    item = "q_ξ = 0.001 severely underestimates I, with the initial conditions known"
    for ratio, expected in ((0.5, "reproduced"), (0.96, "differs")):
        ours["ablation_noise"]["q_xi=0.001"]["I"]["ratio"] = ratio
        assert verdict(ours, "Figure 7", item) == expected


def test_claims_about_settings_that_were_not_run_are_left_out(ours):
    changed = copy.deepcopy(ours) | {name: {} for name in comparison.ABLATIONS}
    changed["ontario"]["forecasts"] = {}
    before, after = ({row.where for row in claims.all_rows(it, PAPER)} for it in (ours, changed))
    assert before - after == {"Figure 7", "Figure 8", "Figure 9"}


def test_the_table_of_posteriors_has_both_starts_for_every_data_set(ours):
    table = comparison.posteriors(ours).set_index(["case", "start", "parameter"])
    assert list(table) == ["map", "mean", "sd", "q05", "q50", "q95"]
    assert table.index.is_unique and table.index.levshape == (4, 2, 4) and len(table) == 32
    assert table.loc[("ontario", "free", "rho"), "q95"] == ours["ontario"]["free"]["rho"]["q95"]
