"""Submissions hold what the hub's tasks.json allows, and nothing else."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from hubverse import QUANTILES, SATURDAYS, model_task, valid_table, write_hub

import sirlib
import sirwatch
from sirwatch import weekly
from sirwatch.cli import main
from sirwatch.forecasting.scores import HUB_LEVELS
from sirwatch.hubs import submission

WEEKS = pd.date_range(end="2025-01-04", periods=14, freq="7D")
REGIONS = {
    code: pd.Series(np.random.default_rng(level).poisson(level, len(WEEKS)), WEEKS)
    for code, level in {"01": 40, "06": 900}.items()
}
POPULATIONS = {"01": 5e6, "06": 4e7}
SHARES = {code: cases / 2e4 for code, cases in REGIONS.items()}
DOUBLE = {"value": {"type": "double"}}
SAMPLES = {
    "output_type_id_params": {
        "type": "integer",
        "min_samples_per_task": 20,
        "max_samples_per_task": 20,
        "compound_taskid_set": ["location", "target"],
    },
    "value": {"type": "integer"},
}


@pytest.fixture(autouse=True)
def plotted(monkeypatch, request):
    if "command" not in request.node.name:  # a page takes longer than a fit
        monkeypatch.setattr(submission, "_plot", lambda *arguments: None)


def submit(hub, regions=REGIONS, **options):
    usual = {"model_id": "team-sir", "disease": "flu", "samples": 100, "progress": False}
    if regions:
        usual |= {"target": "admissions", "population": POPULATIONS, "kind": "new"}
    with ThreadPoolExecutor(1) as pool:
        return sirwatch.forecast_hub(regions, hub, executor=pool, **usual | options)


def publish(path, **targets):
    """Writes series as a hub does, given by target and location."""
    tables = {name.replace("_", " "): pd.concat(each) for name, each in targets.items()}
    table = pd.concat(tables).rename_axis(["target", "location", "target_end_date"])
    table = table.rename("observation").reset_index()
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".parquet":
        dates = table["target_end_date"].dt.date
        table.assign(target_end_date=dates, as_of=dates + pd.Timedelta(days=4)).to_parquet(path)
    else:
        table.to_csv(path, index=False)


def values(table, **where):
    rows = table[np.all([table[name] == value for name, value in where.items()], axis=0)]
    return rows.set_index("output_type_id")["value"]


def test_the_command_writes_all_locations_and_lists_those_that_fail(tmp_path, capsys):
    regions = REGIONS | {"US": 0 * REGIONS["01"], "99": REGIONS["01"]}
    cases = pd.concat(regions, names=["location", "date"]).rename("value")
    cases.to_csv(tmp_path / "cases.csv")
    (tmp_path / "people.csv").write_text(
        "location,population\n01,5000000\n06,40000000\nUS,9999999\n"
    )
    write_hub(tmp_path, model_task())
    arguments = f"forecast {tmp_path}/cases.csv --by location --population {tmp_path}/people.csv "
    arguments += (
        f"--kind new --samples 100 --hub {tmp_path} --model-id team-sir --target admissions"
    )
    assert main(arguments.split()) == 1
    printed = capsys.readouterr()
    assert "99 failed: The hub has no such location" in printed.err
    assert "US failed" in printed.err
    assert "2 of 4 locations" in printed.out

    (path,) = (tmp_path / "model-output" / "team-sir").iterdir()
    assert path.name == "2025-01-11-team-sir.csv"
    table = valid_table(tmp_path)
    medians = table.query("output_type_id == '0.5'").set_index(["location", "horizon"])["value"]
    assert int(medians["06", "-1"]) == REGIONS["06"].iloc[-1]
    assert int(medians["06", "0"]) == pytest.approx(900, abs=3 * 30)
    assert int(medians["01", "2"]) == pytest.approx(40, abs=3 * 40**0.5)
    assert (tmp_path / "sirlib-plots" / "2025-01-11-team-sir.png").stat().st_size > 5000


def real_hub(name, published, folder):
    source = published(f"hubs/formats/{name}/hub-config/tasks.json").parents[1]
    for path in source.rglob("*.*"):
        (folder / path.parent.name).mkdir(exist_ok=True)
        shutil.copyfile(path, folder / path.parent.name / path.name)
    (folder / "auxiliary-data").mkdir()
    (folder / "auxiliary-data/locations.csv").write_text("location,population\n06,4e7\n")


def wave(last, height):
    weeks = pd.date_range(end=last, periods=14, freq="7D")
    shape = np.exp(-(((np.arange(14) - 10) / 5) ** 2))
    return pd.Series(np.random.default_rng(1).poisson(900 * shape) * height / 900, weeks)


@pytest.mark.parametrize("name", ["flusight", "uscovid", "usrsv", "metrocast", "respicast"])
def test_each_real_hub_accepts_all_its_targets_from_its_own_data(name, published, tmp_path):
    real_hub(name, published, tmp_path)
    data, last = tmp_path / "target-data", "2026-01-10"
    if name == "respicast":
        data.mkdir()
        for illness in ("ILI", "ARI"):
            rates = wave("2026-01-11", 300.5).rename_axis("truth_date").to_frame("value")
            rates.assign(location="BE").to_csv(data / f"latest-{illness}_incidence.csv")
    elif name == "metrocast":
        flu, ili = {"denver": wave(last, 9)}, {"nyc": wave(last, 12)}
        publish(data / "time-series.csv", Flu_ED_visits_pct=flu, ILI_ED_visits_pct=ili)
    else:
        virus = {"flusight": "flu", "uscovid": "covid", "usrsv": "rsv"}[name]
        signals = {"hosp": wave(last, 900), "prop ed visits": wave(last, 0.06)}
        signals = {f"wk inc {virus} {key}": {"06": each} for key, each in signals.items()}
        publish(data / "time-series.parquet", **signals)
    result = submit(tmp_path, None, file_format="parquet" if name[:2] == "us" else None)

    table = valid_table(tmp_path)
    last_round = json.loads((tmp_path / "hub-config/tasks.json").read_text())["rounds"][-1]
    assert set(zip(table["target"], table["output_type"], strict=True)) == {
        (target["target_id"], output)
        for task in last_round["model_tasks"]
        for target in task["target_metadata"]
        for output in task["output_type"]
    }
    dated = table[table["horizon"] != "NA"].rename(columns={"origin_date": "reference_date"})
    pairs = dated[["reference_date", "horizon", "target_end_date"]].drop_duplicates()
    if name == "respicast":
        calendar = pd.read_csv(tmp_path / "supporting-files/forecasting_weeks.csv", dtype=str)
        calendar = calendar.query("origin_date == '2026-01-21'")[["horizon", "target_end_date"]]
        assert pairs.to_numpy().tolist() == [["2026-01-21", *row] for row in calendar.to_numpy()]
    else:
        ahead = pd.to_datetime(pairs["target_end_date"]) - pd.Timestamp("2026-01-17")
        assert (ahead.dt.days == 7 * pairs["horizon"].astype(int)).all()
    schema = json.loads((tmp_path / "hub-config/model-metadata-schema.json").read_text())
    checker = jsonschema.FormatChecker()
    jsonschema.validate(yaml.safe_load(result.metadata.read_text()), schema, format_checker=checker)


def test_counts_answer_their_own_targets_and_a_second_run_adds_the_shares(tmp_path):
    season = {"pmf": {"output_type_id": {"required": SATURDAYS}, **DOUBLE}}
    undated = {"horizon": None, "target_end_date": None}
    write_hub(
        tmp_path,
        model_task(outputs=QUANTILES | {"sample": SAMPLES}),
        model_task("admissions rate", "cases per 100,000 population"),
        model_task("peak admissions", **undated),
        model_task("peak week admissions", outputs=season, **undated),
        model_task("visits", "percent", QUANTILES | {"sample": SAMPLES}),
    )
    # The peak lies before the eight weeks that are fitted.
    cases = REGIONS["06"].mask(WEEKS == "2024-11-02", 9000).mask(WEEKS == "2024-10-05", 20_000)
    first = submit(tmp_path, {"06": cases}, target="all", history=8)
    assert [note.facts for note in first.notes if "left" in note.code] == [{"target": "visits"}]
    near_all = pd.Series(100 / (1 + np.exp(2 - np.arange(14) / 2.5)), WEEKS)
    submit(tmp_path, {"06": near_all}, target="visits", kind="level", file_format="parquet")

    table = valid_table(tmp_path)
    counts = values(table, target="admissions", output_type="quantile")
    rates = values(table, target="admissions rate")
    assert rates.to_numpy() == pytest.approx(counts.to_numpy() / 400, abs=0.5 / 400 + 1e-12)
    assert values(table, target="peak admissions")["0.5"] == 9000
    weeks = values(table, target="peak week admissions")
    assert weeks["2024-11-02"] > 0.95
    assert (weeks["2024-11-09":"2025-01-04"] == 0).all()
    shares = values(table, target="visits", output_type="quantile", horizon="2")
    assert 90 < shares["0.5"] < shares["0.9"] < 100
    samples = table.query("output_type == 'sample'")
    assert (samples.groupby("output_type_id")["target"].nunique() == 1).all()


def test_the_command_needs_only_the_hub(tmp_path, capsys):
    write_hub(tmp_path, model_task("wk inc hosp"), model_task("wk inc prop visits", "proportion"))
    (tmp_path / "target-data").mkdir()
    for name, regions in {"hospital-admissions": REGIONS, "visits-prop": SHARES}.items():
        table = pd.concat(regions, names=["location", "date"]).rename("value")
        table.to_csv(tmp_path / "target-data" / f"target-{name}.csv")
    (tmp_path / "target-data/locations.csv").write_text("location,population\n06,40000000\n")
    assert main(f"forecast --hub {tmp_path} --location 06 --disease flu --samples 100".split()) == 0
    assert "target-visits-prop.csv" in capsys.readouterr().out
    table = valid_table(tmp_path).query("horizon == '-1'")
    assert values(table, target="wk inc hosp")["0.5"] == REGIONS["06"].iloc[-1]
    assert values(table, target="wk inc prop visits")["0.5"] == pytest.approx(
        SHARES["06"].iloc[-1], rel=1e-4
    )
    assert len(list((tmp_path / "sirlib-plots").iterdir())) == 2
    assert main(f"forecast --hub {tmp_path} --end 2024-12-01".split()) == 2
    assert "--end needs a FILE" in capsys.readouterr().err


def test_the_metadata_file_is_drafted_once_and_marked_until_it_is_filled_in(tmp_path):
    write_hub(tmp_path, model_task())
    rules = {"team_abbr": {"maxLength": 4}, "license": {"enum": ["A", "B"]}, "citation": {}}
    schema = {"properties": rules, "required": ["team_abbr", "license"]}
    (tmp_path / "hub-config/model-metadata-schema.json").write_text(json.dumps(schema))
    with pytest.raises(sirlib.InputError, match="at most 4 characters for team_abbr"):
        submit(tmp_path, model_id="teams-sir")
    first = submit(tmp_path, locations="06")
    assert yaml.safe_load(first.metadata.read_text()) == {"team_abbr": "team", "license": "A"}
    assert "# TODO: license. One of A, B." in first.metadata.read_text()
    assert [note.code for note in first.notes] == ["unfinished_metadata"]
    first.metadata.write_text("license: B")
    assert submit(tmp_path, locations="06").notes == []
    assert first.metadata.read_text() == "license: B"


def test_without_a_config_the_conventions_are_flusights_and_a_part_week_counts(tmp_path):
    days = pd.date_range(end="2025-01-07", periods=60)  # to a Tuesday
    cases = pd.Series(np.random.default_rng(0).poisson(200, len(days)), days)
    table = submit(tmp_path, {"06": cases}).table
    assert set(table["reference_date"]) == {"2025-01-11"}
    assert table["output_type_id"].tolist() == 4 * HUB_LEVELS.tolist()
    medians = table[table["output_type_id"] == 0.5].set_index("horizon")
    assert medians["target_end_date"][[0, 3]].tolist() == ["2025-01-11", "2025-02-01"]
    assert medians["value"][0] == pytest.approx(1400, abs=3 * 1400**0.5)


def with_vintages(cases):
    """Each week comes out on the next Wednesday, a tenth short, and in full a week later."""
    first = (0.9 * cases).round().set_axis([cases.index, cases.index + pd.Timedelta(days=4)])
    full = cases.set_axis([cases.index, cases.index + pd.Timedelta(days=11)])
    return pd.concat([first, full]).rename_axis(["date", "as_of"]).sort_index()


@pytest.mark.parametrize("due", [-3, 333])
@pytest.mark.parametrize("vintages", [False, True])
def test_a_past_round_gives_the_same_file_with_and_without_later_rows(due, vintages, tmp_path):
    write_hub(tmp_path, model_task(outputs=QUANTILES | {"sample": SAMPLES}), due=due)
    regions = {code: with_vintages(each) if vintages else each for code, each in REGIONS.items()}
    then = {k: each[each.index.get_level_values(-1) <= "2024-12-25"] for k, each in regions.items()}
    before = submit(tmp_path, then, locations="06").path.read_bytes()
    again = submit(tmp_path, regions, reference_date="2024-12-28", locations="06")
    assert again.path.read_bytes() == before
    low, _, high = again.table.query("horizon == -1 and output_type == 'quantile'")["value"]
    assert low < high


def test_the_usual_number_of_samples_brings_no_warning_of_its_own(tmp_path):
    options = {"target": "x", "kind": "new", "population": 4e7, "disease": "flu"}
    with ThreadPoolExecutor(1) as pool:
        result = sirwatch.forecast_hub({"06": REGIONS["06"]}, tmp_path, executor=pool, **options)
    assert "few_samples" not in {each.code for each in result.warnings.get("06", ())}
    assert "few_samples" in {each.code for each in submit(tmp_path, locations="06").warnings["06"]}


def test_a_rerun_keeps_other_locations(tmp_path):
    before = submit(tmp_path).path.read_text()
    assert submit(tmp_path, locations=["01"]).path.read_text() == before


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ({}, {"target": "admission"}, "Did you mean 'admissions'"),
        ({}, {"reference_date": "2025-01-10"}, "no round.*2025-01-04 or 2025-01-11"),
        ({}, {"reference_date": "next week"}, "like 2025-01-11"),
        (None, {"reference_date": "2025-01-10"}, "a Saturday"),
        ({}, {"model_id": "sir"}, "team-model"),
        ({}, {"locations": ["02"]}, "data have no location '02'"),
        ({}, {"regions": {1: REGIONS["01"]}}, "hub has no location '1'"),
        ({}, {"delay": -3}, "delay"),
        ({}, {"population": {"1": 5e6}}, "No population is given for '01'"),
        ({}, {"regions": {"01": REGIONS["01"].shift(1, freq="D")}}, "dated"),
        ({"age_group": ["young", "old"]}, {}, "`tasks={'age_group': VALUE}`"),
        ({"horizon": []}, {}, "does not take quantiles"),
        ({"units": "percent"}, {}, "units of percent"),
        ({"units": "proportion"}, {"kind": "level"}, "out of 1, but the series reaches"),
        ({"units": "cases per 100k"}, {"regions": SHARES}, "per 100k already"),
        ({}, {"population": None}, "`population=`"),
        ({}, {"regions": None}, "has no series of the targets"),
        ({}, {"file_format": "xlsx"}, "The choices are: csv, parquet"),
        ({}, {"output_types": "sample"}, "only quantile"),
        (None, {"target": "all"}, "no hub-config/tasks.json"),
    ],
)
def test_what_the_hub_forbids_is_refused_before_any_fit(
    config, options, message, tmp_path, monkeypatch
):
    monkeypatch.delattr(weekly, "fit_for_forecast")
    if config is not None:
        write_hub(tmp_path, model_task(**config))
    with pytest.raises(sirlib.InputError, match=message):
        submit(tmp_path, **options)
    assert not (tmp_path / "model-output").exists()


def test_a_series_that_could_be_either_of_two_signals_is_refused(tmp_path):
    write_hub(tmp_path, model_task("inc case"), model_task("inc death"))
    with pytest.raises(sirlib.InputError, match="'inc case' or 'inc death'"):
        submit(tmp_path, target="all")


def test_a_damaged_config_is_named(tmp_path):
    write_hub(tmp_path, model_task())
    (tmp_path / "hub-config" / "tasks.json").write_text('{"rounds": [{}]}')
    with pytest.raises(sirlib.InputError, match=r"tasks\.json is not a hubverse"):
        submit(tmp_path)


def test_a_backlog_in_the_first_week_is_announced_but_usual_weekends_are_not(tmp_path):
    days = pd.date_range(end="2025-01-04", periods=70)
    daily = pd.Series(np.random.default_rng(0).poisson(100, 70), days)
    totals = daily.cumsum()[days.day_of_week < 5]
    weekdays = totals.diff().fillna(totals).reindex(days, fill_value=0)
    result = submit(tmp_path, {"01": daily.where(days < days[-3], 0), "06": weekdays})
    announced = {name for name, said in result.warnings.items() if "are late" in said[0]}
    assert announced == {"01"}


def test_a_reported_share_of_zero_is_not_one_number(tmp_path):
    write_hub(tmp_path, model_task("visits", "proportion"))
    shares = pd.Series([4, 2, 3, 1, 2, 0, 1, 2, 1, 0, 1, 2, 1, 0], WEEKS) / 1e4
    table = submit(tmp_path, {"01": shares}, target="visits", kind="level").table
    low, median, high = table.query("horizon == -1")["value"]
    assert 0 == low == median < high < 1e-4


def test_the_stream_that_counts_a_target_answers_it_and_another_role_is_refused(tmp_path):
    path, target = Path(__file__).parents[1] / "cases/cases_and_admissions.csv", "wk inc flu hosp"
    cases, admissions = (
        sirwatch.read_groups(path, column, "location") for column in ("cases", "admissions")
    )
    done = submit(tmp_path, cases, target=target, streams={"admissions": admissions})
    median = done.table.query("location == '01' and horizon == 0")["value"].median()
    assert 223 / 1.5 < median < 223 * 1.5  # last week had 1,991 cases and 223 admissions
    for role, words in {"hospital": "beds in use", "deaths": "deaths"}.items():
        with pytest.raises(sirlib.InputError, match=f"does not count .*{words}"):
            submit(tmp_path, admissions, target=target, role=role, kind=None)


def test_a_backtest_scores_the_forecast_that_is_submitted(tmp_path):
    submitted = submit(tmp_path, {"06": REGIONS["06"]}).table["value"].to_numpy()
    options = {"kind": "new", "population": 4e7, "disease": "flu", "samples": 100}
    with ThreadPoolExecutor(1) as pool:
        scored = sirwatch.backtest(REGIONS["06"], origins=WEEKS[-1:], executor=pool, **options)
    np.testing.assert_array_equal(
        scored.quantiles.loc["model"].round().to_numpy().ravel(), submitted
    )
