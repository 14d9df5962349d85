"""The tutorials and studies run from top to bottom, at small sizes, and write what DVC expects."""

import pytest
from paper import params, paths
from runner import run

import sirwatch

SMALL = {
    "smoother": {"samples": 200},
    "identifiability": {
        "samples": 300,
        "anchored_samples": 200,
        "anchor_factors": [2],
        "profile_points": 5,
    },
    "sampler_targets": {"target_particles": 200, "target_seeds": 1, "mode_seeds": 1},
    "sampler": {
        "samples": 300,
        "seeds": 2,
        "quadrature_slices": 8,
        "quadrature_nodes": 6,
        "efficiency_particles": [100],
        "efficiency_seeds": 1,
    },
    "reference_posteriors": {"slices": 6, "nodes": 6},
    "explore": {"sliders": False},
    "counterfactuals": {"runs": 2, "group_runs": 2},
    "calibration": {"data_sets": 3, "days": 40, "samples": 200},
    "small_counts": {"data_sets": 1, "samples": 100},
    "filter": {"samples": 300, "particles": 30, "repeats": 2, "draws": 2},
    "reproduction_number": {
        **dict.fromkeys(["steady_seeds", "coverage_seeds", "delay_seeds", "turn_seeds"], 1),
        **{"steady_re": [2], "shapes": ["steady"], "peaks": [2000], "middle_peaks": [2000]},
        **{"incomplete_series": 1, "samples": 100, "trial_samples": 100, "surge_series": 1},
        **{"courses": ["waves"], "levels": [300], "sharpness_seeds": 1},
    },
    "published_re": {"gostic_every": 100, "samples": 100},
    "streams": {"samples": 100, "origins": 1, "places": ["Ontario"]},
    "streams_simulated": {"samples": 100, "simulations": 1},
    "agencies": {"samples": 200, "units": 2},
    "nowcast": {"every": 200, "paths": 50, "fitted_days": 1, "samples": 100},
    "mishaps": {"rounds": 1, "every": 60},
    "gauntlet": {"cuts": 12, "samples": 100},
    "tuning": {"share": 1 / 253, "steps": 8},
    "forecasts": {"one_in": 100, "samples": 100, "every": 400, "paths": 100, "held_out_series": 1},
    "your_own_model": {"samples": 300, "with_ontario": False},
    "evidence": {"samples": 200, "simulations": 1},
}
STAGES = [
    stage for stage in params.load(paths.STUDIES / "dvc.yaml")["stages"].values() if "cmd" in stage
]


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setenv("SIRLIB_OUTPUT_DIR", str(tmp_path))
    return tmp_path


def small_file(folder):
    """The parameters with which your_own_data reads two weeks of cases and writes a report."""
    source = folder / "cases.csv"
    rows = "".join(f"2024-03-{day:02},{20 + 3 * day}\n" for day in range(1, 15))
    source.write_text(f"date,cases\n{rows}")
    given = {"file": str(source), "population": 50_000, "kind": "active", "out": str(folder)}
    return given | {"keep_outliers": True, "window": 0}


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage["cmd"].split()[6])
def test_a_study_writes_its_declared_outputs(stage, output, published):
    notebook = stage["cmd"].split()[6]
    for dependency in stage["deps"]:
        if dependency.startswith("data/raw/"):
            published(dependency.removeprefix("data/raw/"))
    parameters = SMALL[notebook] if notebook != "your_own_data" else small_file(output)
    run.run(notebook, parameters)
    files = [
        *output.glob("figures/**/*.*"),
        *output.glob("*/rendered/*"),
        *output.glob("sirwatch/**/*.json"),
        *output.glob("studies/*.json"),
    ]
    written = {path.relative_to(output).as_posix() for path in files if path.suffix != ".pdf"}
    assert written == {next(iter(entry)) for entry in stage["outs"]}
    if notebook == "your_own_data":
        assert "2024-03-14" in (output / "report.html").read_text(encoding="utf-8")
        assert "transmission x 0.7" in (output / "scenarios.csv").read_text(encoding="utf-8")
        settings = sirwatch.load(output / "fit.nc").settings
        assert settings["keep_outliers"] is True and settings["window"] == 0
