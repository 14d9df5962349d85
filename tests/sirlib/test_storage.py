import dataclasses
import time
from pathlib import Path

import linear
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from sirlib import InputError, calibrate, load
from sirlib.inference import saving

#: Never regenerate this: it stands for the files that users hold. It is `make_fit("dated")`.
FORMAT_1 = Path(__file__).parents[1] / "released/format1.nc"


def make_fit(kind):
    model, reports, covariates = linear.example(summed=kind != "one stream")
    if kind == "dated":
        reports, covariates = (
            {
                name: series.set_axis(
                    pd.Timestamp("2021-03-01") + pd.to_timedelta(series.index, "D")
                )
                for name, series in streams.items()
            }
            for streams in (reports, covariates)
        )
    priors = {} if kind == "all fixed" else {"k": "uniform(0, 1)", "q": stats.expon(scale=0.01)}
    fit = calibrate(model, reports, priors=priors, covariates=covariates, samples=100, warn=False)
    return dataclasses.replace(fit, notes=("Simulated; ρ and β play no part.",))


@pytest.fixture(scope="module")
def fit():
    return make_fit("one stream")


@pytest.mark.parametrize("kind", ["one stream", "two streams", "dated", "all fixed"])
def test_round_trip(kind, tmp_path):
    fit, path = make_fit(kind), tmp_path / "new folder" / "résumé.nc"
    fit.save(path)
    again = load(str(path))
    for field in dataclasses.fields(fit):
        before, after = getattr(fit, field.name), getattr(again, field.name)
        if isinstance(before, pd.DataFrame):
            assert_frame_equal(after, before, check_exact=True, check_column_type=False)
        elif field.name in ("reports", "covariates"):
            assert list(after) == list(before)
            for name in before:
                assert_series_equal(after[name], before[name], check_exact=True, check_freq=False)
        else:
            assert after == before
    assert_frame_equal(again.states(), fit.states(), check_exact=True)
    assert_frame_equal(again.forecast(7).summary(), fit.forecast(7).summary(), check_exact=True)


def test_layout_is_that_of_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert tree["posterior"]["k"].sizes == {"chain": 1, "draw": 100}
        assert tree["sample_stats"]["lp"].dims == ("chain", "draw")
        np.testing.assert_array_equal(tree["observed_data"]["level"], fit.reports["level"])


def test_saving_twice_gives_the_same_bytes(fit, tmp_path):
    fit.save(tmp_path / "a.nc")
    time.sleep(1.1)  # HDF5 can stamp objects with the second of their making
    fit.save(tmp_path / "b.nc")
    assert (tmp_path / "a.nc").read_bytes() == (tmp_path / "b.nc").read_bytes()


def test_format_1_still_opens_and_means_the_same():
    fit = load(FORMAT_1)
    assert fit.samples.shape == (100, 2)
    assert fit.reports["arrivals"].index[-1] == pd.Timestamp("2021-03-25")
    _, reports, covariates = linear.example(summed=True)
    exact = linear.joint(reports, covariates, **fit.map).given()[0]
    table = fit.states(at="map")
    np.testing.assert_allclose(table[table["variable"] == "B"]["mean"], exact[:, 1], atol=1e-8)


@given(place=st.integers(0, FORMAT_1.stat().st_size - 1), cut=st.booleans())
def test_any_damage_is_refused(tmp_path_factory, place, cut):
    content, path = bytearray(FORMAT_1.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.nc"
    content[place] ^= 1
    path.write_bytes(content[:place] if cut else content)
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_changed_digit_in_the_text_is_refused(tmp_path):
    (tmp_path / "fit.nc").write_bytes(FORMAT_1.read_bytes().replace(b'"a0": 0.7', b'"a0": 0.6'))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "fit.nc")


def test_other_files_are_refused(tmp_path):
    xr.Dataset({"x": ("row", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="not a saved sirlib fit"):
        load(tmp_path / "other.nc")
    with pytest.raises(InputError, match="no file"):
        load(tmp_path / "absent.nc")


def test_a_newer_format_asks_for_an_upgrade(fit, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saving, "FORMAT_VERSION", saving.FORMAT_VERSION + 1)
        fit.save(tmp_path / "fit.nc")
    with pytest.raises(InputError, match="Upgrade sirlib"):
        load(tmp_path / "fit.nc")


def test_a_full_disk_gives_a_clear_error_and_leaves_the_old_file(fit, tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / "fit.nc"
    path.write_bytes(b"the old file")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"Cannot save the fit .*File too large"):
            fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"the old file"
