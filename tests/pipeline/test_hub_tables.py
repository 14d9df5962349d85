"""The hubs' tables, rebuilt from small repositories that the tests make."""

import os
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from hubtables import __main__ as command
from hubtables.clone import Clone
from hubtables.hubs import HUBS
from hubtables.tables import LEVELS, rebuild
from paper import download

PLACES = [f"{number:02}" for number in range(1, 11)]
SPREAD = 1 + (LEVELS - 0.5)  # each quantile over the median
DAY = pd.Timedelta(days=1)


class Repository:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.git("init", "-q")

    def git(self, *arguments, **variables):
        command = ["git", "-c", "user.name=Hub", "-c", "user.email=hub@example.org", *arguments]
        environment = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull} | variables
        return subprocess.check_output(command, cwd=self.folder, env=environment, text=True).strip()

    def write(self, name, rows, columns=None):
        path, table = self.folder / name, pd.DataFrame(rows, columns=columns)
        path.parent.mkdir(parents=True, exist_ok=True)
        (table.to_parquet if name.endswith(".parquet") else table.to_csv)(path, index=False)

    def commit(self, time):
        self.git("add", "-A")
        self.git("commit", "-qm", "Update", GIT_COMMITTER_DATE=f"{time}:00 +0000")
        return self.git("rev-parse", "HEAD")


def quantiles(origin, medians, **columns):
    """A submission in the hubverse's layout, from the week of the origin to five weeks later."""
    return pd.DataFrame(
        {"location": place, "target_end_date": f"{pd.Timestamp(origin) + 7 * weeks * DAY:%Y-%m-%d}"}
        | {"output_type": "quantile", "output_type_id": level, "value": median * factor, **columns}
        for place, median in medians.items()
        for weeks in range(6)
        for level, factor in zip(LEVELS, SPREAD, strict=True)
    )


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    """A US hub with rounds for January 6, 13 and 20. The counts for the 13th came late."""
    repository, hub = Repository(tmp_path_factory.mktemp("hub") / "clone"), HUBS["flusight"]
    counts, commits = {}, []

    def release(time, week, value, dates="date"):
        counts.update({(place, week): value for place in [*PLACES, "US"]} if week else {})
        rows = [(*key, count) for key, count in counts.items()]
        repository.write(hub.counts, rows, ["location", dates, "value"])
        commits.append(repository.commit(time))

    counts["01", "2023-12-30"] = counts["02", "2023-12-30"] = 70
    release("2024-01-09 12:00", "2024-01-06", 90)
    release("2024-01-11 02:00", "2024-01-06", 100)  # still Wednesday in New York
    counts["01", "2024-01-06"] = 105
    del counts["02", "2023-12-30"]
    repository.git("rm", "-q", hub.counts)
    repository.commit("2024-01-17 15:00")
    release("2024-01-18 15:00", "2024-01-13", 200, dates="target_end_date")
    release("2024-01-24 15:00", "2024-01-20", 300)
    release("2024-02-07 15:00", "2024-01-27", 160)

    def submit(folder, origin, medians, suffix="csv", levels=LEVELS):
        rows = quantiles(origin, medians, target="wk inc flu hosp")
        rows = rows[rows["output_type_id"].isin(levels)].astype({"output_type_id": str})
        other = rows.assign(target="wk inc flu prop ed visits", value=0.01)
        categories = rows[:1].assign(output_type="pmf", output_type_id="stable")
        name = f"{pd.Timestamp(origin) + 7 * DAY:%Y-%m-%d}-{folder}.{suffix}"
        repository.write(f"model-output/{folder}/{name}", pd.concat([rows, other, categories]))

    everywhere = [*PLACES, "US"]
    # In the first round one baseline is not the vintage's last week, and in the third, two.
    for origin, last, odd in [
        ("2024-01-06", 100, 1),
        ("2024-01-13", 200, 0),
        ("2024-01-20", 300, 2),
    ]:
        flat = dict.fromkeys(everywhere, last) | dict.fromkeys(PLACES[10 - odd :], last + 9)
        submit("FluSight-baseline", origin, flat)
        submit("FluSight-ensemble", origin, dict.fromkeys(everywhere, 1.6 * last), "parquet")
    submit("PSI-PROF", "2024-01-06", {"01": 210})
    submit("UMass-flusion", "2024-01-06", {"01": 210}, levels=LEVELS[1:])
    places = [(place[0], place, f"Place {place}", 1000) for place in everywhere[::-1]]
    repository.write(hub.locations, places, ["code", "location", "location_name", "population"])
    last = repository.commit("2024-03-01 12:00")
    truth = ("2024-01-06", "2024-01-13", commits[2]), ("2024-01-20", "2024-02-24", last)
    hub = replace(hub, commit=last, origins=(("2024-01-06", "2024-01-27"),), truth=truth)
    return hub, Clone(repository.folder), commits


@pytest.fixture(scope="module")
def tables(weekly):
    rebuilt = rebuild(*weekly[:2], print)
    return {name: table.to_csv(index=False).splitlines() for name, table in rebuilt.items()}


def test_a_vintage_is_the_last_before_the_deadline_or_else_a_late_release(weekly, tables):
    assert tables["vintages.csv"] == [
        "origin,commit,committed_utc",
        f"2024-01-06,{weekly[2][1]},2024-01-11 02:00:00",
        f"2024-01-13,{weekly[2][2]},2024-01-18 15:00:00",
    ]


def test_a_hub_that_never_moved_its_deadline_has_no_round_from_a_late_release(weekly):
    used = rebuild(replace(weekly[0], late_releases=False), weekly[1], print)["vintages.csv"]
    assert used["commit"].tolist() == [weekly[2][1]]
    assert not HUBS["eurocovid"].late_releases


def test_the_series_has_a_row_for_each_new_changed_or_withdrawn_count(tables):
    assert tables["series.csv.gz"][:9] == [
        "location,date,as_of,value",
        "01,2023-12-30,2024-01-06,70",
        "01,2024-01-06,2024-01-06,100",
        "01,2024-01-06,2024-01-13,105",
        "01,2024-01-13,2024-01-13,200",
        "02,2023-12-30,2024-01-06,70",
        "02,2023-12-30,2024-01-13,",
        "02,2024-01-06,2024-01-06,100",
        "02,2024-01-13,2024-01-13,200",
    ]
    assert tables["truth.csv"][1:3] == ["01,2024-01-06,105", "01,2024-01-13,200"]
    assert tables["populations.csv"][1:] == [f"{place},Place {place},1000" for place in PLACES]


def test_whole_forecasts_of_the_target_are_scored_where_the_baseline_agrees(tables):
    header, *rows = (line.split(",") for line in tables["scores.csv.gz"])
    scores = pd.DataFrame(rows, columns=header).set_index(
        ["origin", "location", "horizon", "model"]
    )
    first = scores.loc["2024-01-06"]
    assert list(first.index.unique("location")) == PLACES[:9]
    assert list(first.index.unique("horizon")) == ["1", "2", "3"]
    assert list(first.loc["01", "1"].index) == ["PSI-PROF", "baseline", "ensemble"]
    assert list(scores.loc["2024-01-13"].index.unique("location")) == PLACES

    def wis(truth, levels):
        score = scoringrules.quantile_score(truth, levels, LEVELS)
        return 2 * score.mean()

    expected = [160, wis(200, 160 * SPREAD), wis(np.log1p(200), np.log1p(160 * SPREAD))]
    found = first.loc[("01", "1", "ensemble")].astype(float).tolist()
    assert found == pytest.approx([*expected, 1, 1], abs=1e-3)
    assert first.loc[("01", "1", "baseline"), ["cover50", "cover90"]].tolist() == ["0", "0"]


def test_european_days_make_weeks_without_sunday_or_the_anomalies(tmp_path):
    repository, hub = Repository(tmp_path / "clone"), HUBS["eurocovid"]
    places = ["AT", "BE", "ES", "IT"]
    for last, time in [("2021-03-07", "2021-03-08 07:00"), ("2021-03-24", "2021-03-25 07:00")]:
        days = pd.date_range("2021-02-28", last)
        rows = [(place, day, day.day) for place in places for day in days]
        repository.write(hub.counts, rows, ["location", "date", "value"])
        repository.commit(time)
    week = 28 + 1 + 2 + 3 + 4 + 5 + 6
    for folder, day in [("EuroCOVIDhub-baseline", "08"), ("EuroCOVIDhub-ensemble", "07")]:
        rows = quantiles("2021-03-06", dict.fromkeys(places, week), target="1 wk ahead inc case")
        rows = pd.concat([rows, rows.assign(target="1 wk ahead inc death", value=1)])
        rows = rows.rename(columns={"output_type": "type", "output_type_id": "quantile"})
        repository.write(f"data-processed/{folder}/2021-03-{day}-{folder}.csv", rows)
    faults = [("2021-03-13", "inc case", "BE"), ("2021-03-06", "inc case", "ES")]
    faults.append(("2021-03-13", "inc death", "AT"))
    repository.write(hub.anomalies[1], faults, ["target_end_date", "target_variable", "location"])
    columns = ["location_name", "location", "population"]
    repository.write(hub.locations, [(place, place, 9) for place in places], columns)
    last = repository.commit("2021-04-01 12:00")
    hub = replace(hub, commit=last, anomalies=(last, hub.anomalies[1]))
    hub = replace(hub, origins=(("2021-03-06",) * 2,), truth=(("2021-03-06", "2021-04-03", last),))

    tables = rebuild(hub, Clone(repository.folder), print)
    assert f"{tables['series.csv.gz']['date'].max():%Y-%m-%d}" == "2021-03-06"
    assert tables["truth.csv"].query("location == 'AT'")["value"].tolist() == [week, 70, 119]
    scored = tables["scores.csv.gz"].query("model == 'ensemble'")
    assert scored[["location", "horizon"]].to_numpy().tolist() == [["AT", 1], ["AT", 2], ["BE", 2]]


def test_the_studies_accept_rebuilt_tables_until_one_is_altered(
    weekly, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("SIRLIB_OUTPUT_DIR", str(tmp_path))
    monkeypatch.delenv("SIRLIB_DATA_MIRROR", raising=False)
    monkeypatch.setitem(HUBS, "flusight", weekly[0])
    with pytest.raises(download.Unavailable, match="make hub-tables HUB=flusight"):
        download.source("hubs/flusight/truth.csv")
    command.main(["flusight", str(weekly[1].folder)])
    assert "differ from the tables behind the tracked results" in capsys.readouterr().out
    assert len(pd.read_csv(download.source("hubs/flusight/scores.csv.gz"))) > 50
    download.source("hubs/flusight/truth.csv").write_text("altered")
    with pytest.raises(download.Unavailable):
        download.source("hubs/flusight/truth.csv")


def test_a_wrong_or_shallow_clone_is_refused(weekly, tmp_path, monkeypatch):
    monkeypatch.setenv("SIRLIB_OUTPUT_DIR", str(tmp_path / "out"))
    with pytest.raises(SystemExit, match=r"must be a clone of .*CDCgov/covid19-forecast-hub"):
        command.main(["uscovid", str(weekly[1].folder)])
    shallow = tmp_path / "shallow"
    subprocess.run(
        ["git", "clone", "-q", "--depth=1", weekly[1].folder.as_uri(), shallow], check=True
    )
    with pytest.raises(SystemExit, match="--unshallow"):
        command.main(["flusight", str(shallow)])
    assert not (tmp_path / "out").exists()
