"""Many fits: failures stay apart, killed runs resume, and the executor makes no difference."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sirlib
import sirwatch
from sirwatch.cli import main
from sirwatch.demo import POPULATION, demo_cases
from sirwatch.jobs import batch

HOSTILE = "=cmd|$a^$/../x"
NAMES = ["North", "South", "東京", HOSTILE]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    regions = {name: demo_cases(seed)[:40] for seed, name in enumerate(NAMES)}
    regions["Empty"] = 0 * regions["North"]
    path = tmp_path_factory.mktemp("input") / "regions.csv"
    pd.concat(regions, names=["region"]).to_csv(path)
    return path


def command(source, out, *more):
    given = {"--by": "region", "--population": str(POPULATION), "--kind": "new", "--samples": "200"}
    usual = [word for pair in given.items() if pair[0] not in more for word in pair]
    return ["fit", str(source), *usual, "--out", str(out), *more]


def tables(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")}


def finished(folder):
    return sorted(folder.glob("*/.sirlib-manifest.json"))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


@pytest.fixture(scope="module")
def local(source, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    assert main(command(source, out)) == 1
    return out


def test_a_failure_spoils_no_other_region_and_names_stay_text(local):
    table = pd.read_csv(local / "regions.csv", index_col="region")
    assert table["status"].to_dict() == {
        "North": "ok",
        "South": "ok",
        "東京": "ok",
        f"'{HOSTILE}": "ok",
        "Empty": "failed",
    }
    assert "no cases" in table.loc["Empty", "message"]
    assert all((local / folder / "report.html").is_file() for folder in table["folder"].dropna())
    assert (local / "regions.png").read_bytes().startswith(b"\x89PNG")
    page = (local / "regions.html").read_text(encoding="utf-8")
    assert '/%E6%9D%B1%E4%BA%AC/report.html">東京</a>' in page
    report = (local / "north" / "report.html").read_text(encoding="utf-8")
    assert "<title>regions.csv, new_cases: North</title>" in report


def test_a_killed_run_resumes_without_refitting(source, local, tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-m", "sirlib", *command(source, tmp_path)], start_new_session=True
    )
    try:
        wait_until(lambda: finished(tmp_path))
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    done = {path: path.stat().st_ino for path in finished(tmp_path)}
    assert len(done) < len(NAMES)
    assert main(command(source, tmp_path)) == 1
    assert {path: path.stat().st_ino for path in done} == done
    assert tables(tmp_path) == tables(local)


def test_dask_gives_the_same_results_with_a_worker_killed_midway(source, local, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        killed = []

        def busy():
            addresses = [
                worker.address
                for worker in list(cluster.scheduler.workers.values())
                if worker.processing
            ]
            return [
                nanny.pid for nanny in cluster.workers.values() if nanny.worker_address in addresses
            ]

        def kill_a_busy_worker():
            killed.append(wait_until(lambda: finished(tmp_path) and busy())[0])
            os.kill(killed[0], signal.SIGKILL)

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        assert main(command(source, tmp_path, "--scheduler", cluster.scheduler_address)) == 1
        assert killed
    assert tables(tmp_path) == tables(local)


def test_an_absent_scheduler_is_a_user_error(source, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(batch, "_CONNECT_SECONDS", 0.2)
    assert main(command(source, tmp_path, "--scheduler", "tcp://127.0.0.1:1")) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err


def test_populations_come_from_a_file(source, tmp_path, capsys):
    (tmp_path / "people.csv").write_text("region,population\nNorth,123456\n")
    assert main(command(source, tmp_path, "--population", str(tmp_path / "people.csv"))) == 1
    assert "No population is given for 'South'" in capsys.readouterr().err
    assert sirlib.load(tmp_path / "north" / "fit.nc").fixed["population"] == 123456


def fit_in_a_thread(regions, folder, **options):
    with ThreadPoolExecutor(1) as pool:
        table = sirwatch.fit_regions(regions, folder, executor=pool, samples=100, **options)
    return table.set_index("region")


def test_each_region_gets_its_own_imported_cases_and_the_shared_options(tmp_path):
    cases = demo_cases()[:30]
    options = {"population": POPULATION, "kind": "new", "disease": "flu"}
    regions = dict.fromkeys(["few", "many", "unknown"], cases)
    imported = {"few": cases // 100, "many": cases}
    table = fit_in_a_thread(regions, tmp_path, imported=imported, **options)
    # With as many imported cases as local ones, each case causes half as many local ones.
    assert table.loc["many", "Re_q50"] / table.loc["few", "Re_q50"] == pytest.approx(0.5, abs=0.1)
    assert "(flu)" in table.loc["few", "assuming"]
    assert "'unknown'" in table.loc["unknown", "message"]
    with pytest.raises(sirlib.InputError, match="as a mapping"):
        fit_in_a_thread(regions, tmp_path, imported=cases, **options)


def test_levels_need_no_population(tmp_path):
    days = pd.date_range("2024-01-01", periods=40)
    rng = np.random.default_rng(0)
    level = pd.Series(np.exp(10 + 0.05 * np.arange(40) + rng.normal(0, 0.05, 40)), days)
    row = fit_in_a_thread({"plant": level}, tmp_path, kind="level").loc["plant"]
    assert row["growth_q05"] < 0.05 < row["growth_q95"]
    assert row["doubling_days_low"] < np.log(2) / 0.05 < row["doubling_days_high"]


def test_a_region_may_be_given_as_vintages(tmp_path):
    cases = demo_cases()[:40]
    known = {
        day: cases[:day].mask(cases[:day].index == day, cases // 2) for day in cases.index[25:]
    }
    vintages = pd.concat(known, names=["as_of"]).swaplevel()
    fit_in_a_thread({"a": vintages}, tmp_path, population=POPULATION, kind="new")
    assert sirlib.load(tmp_path / "a" / "fit.nc").incomplete_days == 1


def test_results_are_reused_only_if_arguments_and_files_are_unchanged(tmp_path):
    def job(**arguments):
        return {"result.txt": b"done"}

    def reused(**arguments):
        with ThreadPoolExecutor(1) as pool:
            ((_, _, was_done),) = batch.run_jobs(job, {"a": arguments}, tmp_path, pool, False)
        return was_done

    cases = demo_cases()
    first = {"cases": cases, "fixed": {"gamma": 0.1}, "model": sirlib.models.SIR}
    changes = [
        {"cases": cases.where(cases.index != "2024-03-01")},
        {"cases": cases.shift(1, freq="D")},
        {"fixed": {"gamma": 0.1 + 1e-12}},
        {"model": sirlib.models.SIR.extend(parameters={"pull": 0})},
    ]
    for change in changes:
        assert [reused(**first), reused(**first), reused(**first | change)] == [False, True, False]
    reused(**first)
    (tmp_path / "a" / "result.txt").write_text("edited")
    assert not reused(**first)


@given(st.sets(st.text(alphabet="aA.-/ \\nul_é", max_size=4), max_size=20))
def test_folder_names_are_distinct_and_stay_inside(names):
    folders = list(batch.folder_names(names).values())
    assert len({folder.casefold() for folder in folders}) == len(names)
    assert all(folder and folder != "nul" and not set(folder) & set("./\\") for folder in folders)


def test_folder_names_keep_their_combining_marks():
    names = {"दिल्ली": "दिल्ली", "தமிழ் நாடு": "தமிழ்-நாடு", "Que\u0301bec": "qu\u00e9bec"}
    assert batch.folder_names(names) == names
    # macOS takes the two spellings of é for one name.
    folders = batch.folder_names(["Que\u0301bec", "Qu\u00e9bec"]).values()
    assert len({unicodedata.normalize("NFD", folder) for folder in folders}) == 2


def test_the_ready_made_seir_is_still_itself_in_a_worker_and_after_an_update(tmp_path):
    cases = sirwatch.read(Path(__file__).parents[1] / "cases/control_weekly.csv")
    options = {"kind": "new", "population": 5e6, "disease": "flu", "samples": 100}
    model = pickle.loads(pickle.dumps(sirlib.models.SEIR))
    fit = sirwatch.fit_cases(cases, model=model, warn=False, **options)
    assert fit.update(cases, warn=False).model == fit.model
    assert fit.model.states == sirwatch.fit_cases(cases, warn=False, **options).model.states


def test_a_checkpoint_notices_a_change_to_any_file_of_the_package(tmp_path, monkeypatch):
    (tmp_path / "tuned.json").write_text("0.208")
    monkeypatch.setattr(batch, "__file__", str(tmp_path / "jobs/batch.py"))
    before = batch._code_digest.__wrapped__()
    (tmp_path / "tuned.json").write_text("0.9")
    assert batch._code_digest.__wrapped__() != before
