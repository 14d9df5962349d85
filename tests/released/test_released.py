"""Programs written against a release keep working, and what it saved still opens."""

import inspect
import json
import operator
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import record

import sirlib

HERE = Path(__file__).parent
RELEASE, LATEST = (json.loads((HERE / f"{each}.json").read_text()) for each in ("1.1.0", "1.2.0"))
SIGNATURES = {f"sirlib:{name}": each for name, each in RELEASE["signatures"].items()}
MODULES_OF_1_0 = (
    "backtesting batch calibration cases cleaning comparison coordinates demo diagnostics dynamics "
    "expressions files fit grid mixture model priors progress regions scores simulation states "
    "storage weekdays"
)


def named(name):
    import_module("sirlib.smoother")
    module, _, attribute = name.partition(":")
    return operator.attrgetter(attribute)(import_module(module))


def test_every_name_and_every_code_of_a_finding_is_still_there():
    for name in LATEST["names"]:
        named(name)
    assert set(LATEST["codes"]) <= set(record.codes())


@pytest.mark.parametrize(("name", "released"), [*SIGNATURES.items(), *LATEST["signatures"].items()])
def test_every_call_that_worked_still_binds_the_same_way(name, released):
    now = record.parameters(named(name))
    by_name = {each: (kind, default) for each, kind, default in now}
    positional = [each for each, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert [each for each, _, _ in now[: len(positional)]] == positional
    for each, kind, default in released:
        assert by_name[each][0] in (kind, "POSITIONAL_OR_KEYWORD")
        if default and not default.startswith("<function"):
            assert by_name[each][1] == default
    added = by_name.keys() - {each for each, _, _ in released}
    assert all(by_name[each][1] or by_name[each][0] == "VAR_KEYWORD" for each in added)


def test_every_module_path_imports_without_a_warning():
    paths = [*RELEASE["modules"], *(f"sirlib.{name}" for name in MODULES_OF_1_0.split())]
    program = "\n".join([*(f"import {path}" for path in paths), "from sirlib import *", "read"])
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)


def test_names_that_the_released_notebooks_import():
    from sirlib.calibration import calibrate
    from sirlib.cli import main
    from sirlib.fit import Fit
    from sirlib.forecasting.scores import HUB_LEVELS
    from sirlib.grid import lay_out
    from sirlib.reading import read
    from sirlib.surveillance.demo import demo_cases

    from sirlib import scores

    assert (calibrate, Fit, read) == (sirlib.calibrate, sirlib.Fit, sirlib.read)
    assert lay_out(sirlib.models.PAPER, [1e-4, 2e-4]).reports.shape == (2, 1)
    assert scores.HUB_LEVELS is HUB_LEVELS
    assert len(demo_cases()) == 180
    assert "argv" in inspect.signature(main).parameters


def test_every_flag_is_still_there():
    now = record.flags()
    for command, flags in (*RELEASE["flags"].items(), *LATEST["flags"].items()):
        assert set(flags) <= set(now[command])


def test_the_result_files_keep_their_names_columns_and_keys():
    now = record.result_files()
    for released in (RELEASE["files"], LATEST["files"]):
        assert set(released["names"]) <= set(now["names"])
        for name, columns in released["columns"].items():
            assert now["columns"][name][: len(columns)] == columns
        for key, inner in released["run"].items():
            assert set(inner) <= set(now["run"][key])


@pytest.mark.parametrize(("name", "released"), LATEST["fits"].items())
def test_a_fit_of_format_3_gives_what_it_gave_also_when_saved_again(name, released, tmp_path):
    sirlib.load(HERE / name).save(tmp_path / name)
    now = record.answers(sirlib.load(tmp_path / name))
    assert now["codes"] == [*released["codes"], "older_format"]
    # A particle filter's draws, like a forecast's, may differ on another processor.
    assert now["states"] == pytest.approx(released["states"], abs=0.05 if "part" in name else 1e-6)
    for answer in ("continues", "nowcast"):  # the note says that the others follow today's model
        error = released[answer][1] * np.sqrt(2 / 1000)
        assert now[answer] == pytest.approx(released[answer], abs=4 * error)


@pytest.mark.parametrize(("name", "released"), RELEASE["fits"].items())
def test_a_fit_of_format_2_gives_the_states_and_forecasts_that_it_gave(name, released):
    now = record.answers(sirlib.load(HERE / f"format2_{name}.nc"))
    assert now["states"] == pytest.approx(released["states"], abs=1e-6)
    # Another processor may round one draw differently, and with it all the later ones.
    error = released["forecast"][1] * np.sqrt(2 / 2000)
    assert now["forecast"] == pytest.approx(released["forecast"], abs=4 * error)


@pytest.mark.parametrize(
    ("name", "mean", "sd"),
    [  # from 20,000 paths of release 1.1.0, but for the fits whose first report is days away
        ("generation", 6.6047, 0.0546),
        ("delay", 6.603, 0.0521),
        ("imports", 3.1029, 0.2804),
    ],
)
def test_a_fit_of_format_2_starts_from_an_earlier_origin_as_it_did(name, mean, sd):
    """The file holds no assumptions for such an origin, but the first report hardly needs any."""
    fit = sirlib.load(HERE / f"format2_{name}.nc")
    paths = fit.forecast(28, origin=fit.reports["cases"].index[-3], paths=1000)["cases"]
    first = np.log1p(paths.iloc[0])
    assert [first.mean(), first.std()] == pytest.approx([mean, sd], abs=4 * sd / np.sqrt(1000))


def test_a_weekly_fit_of_format_2_continues_from_an_earlier_origin_as_it_did():
    fit = sirlib.load(HERE / "format2_season.nc")
    paths = fit.forecast(28, origin="2024-03-30", assume="continues", paths=1000)["cases"]
    first, released = np.log1p(paths.iloc[0]), [5.9438, 0.0824]  # from 20,000 paths of 1.2.0
    assert [first.mean(), first.std()] == pytest.approx(released, abs=4 * 0.0824 / np.sqrt(1000))


def test_a_fit_of_format_2_can_be_saved_again_and_updated(tmp_path):
    fit = sirlib.load(HERE / "format2_delay.nc")
    fit.save(tmp_path / "again.nc")
    again = sirlib.load(tmp_path / "again.nc")
    assert again.forecast(7)["cases"].equals(fit.forecast(7)["cases"])
    later = fit.update(fit.reports["cases"][:-2], progress=False, warn=False)
    assert later.settings["delay"] == [8, 4.6]


def test_a_fit_to_counts_saved_by_1_0_gives_what_it_gave_then_and_can_be_updated():
    # Never regenerate this file. It is holiday_dip.csv with gamma = 0.2 and a delay of 2 days.
    fit = sirlib.load(HERE / "format1_cases.nc")
    today = fit.states().query("variable == 'Re'").iloc[-1][["q05", "q50", "q95"]]
    assert today.tolist() == pytest.approx([0.9177155, 0.9899292, 1.0634429], abs=1e-6)
    forecast = fit.forecast(14)["cases"].iloc[-1]
    assert forecast.mean() == pytest.approx(494.5, abs=4 * forecast.sem() * 2**0.5)

    later = fit.update(fit.reports["cases"][:-4], progress=False, warn=False)
    assert later.model.observed["cases"].delay == 2
    assert later.states().query("variable == 'Re'")["q05"].iloc[-3] > 1


def test_a_fit_of_format_3_with_two_readings_is_not_refined():
    with pytest.raises(sirlib.InputError, match="mixture of two"):
        sirlib.load(HERE / "format3_surge.nc").refine()


def test_in_a_fit_of_format_3_t_still_counts_from_the_first_report(tmp_path):
    """Release 1.2.0 fitted 100 + slope * t to 100, 110, 120 and 130 on days 120 to 123."""
    sirlib.load(HERE / "format3_day_numbers.nc").save(tmp_path / "again.nc")
    level = sirlib.load(tmp_path / "again.nc").states(at="map").query("variable == 'level'")
    assert level["mean"].tolist() == pytest.approx([100, 110, 120, 130], abs=0.01)
