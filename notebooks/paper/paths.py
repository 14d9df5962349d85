"""Where things are read from and written to."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = ROOT / "notebooks"
STUDIES = ROOT / "studies"
PARAMS = ROOT / "params.yaml"
PIPELINE = ROOT / "dvc.yaml"
PAPER_VALUES = ROOT / "data" / "paper_values.yaml"
SOURCES = ROOT / "data" / "sources.yaml"
STUDY_SOURCES = STUDIES / "sources.yaml"


def output_root() -> Path:
    """The folder that results go under. Only a stage of the pipeline writes over tracked files.

    Any other run writes to scratch/, or to the folder that `SIRLIB_OUTPUT_DIR` names.
    """
    if chosen := os.environ.get("SIRLIB_OUTPUT_DIR"):
        return Path(chosen).resolve()
    return ROOT if "DVC_STAGE" in os.environ else ROOT / "scratch"


def figures() -> Path:
    return output_root() / "figures"


def tables() -> Path:
    return figures() / "tables"


def results() -> Path:
    return figures() / "results"


def sheets() -> Path:
    return figures() / "sheets"


def panels() -> Path:
    return figures() / "panels"


def metrics() -> Path:
    return figures() / "metrics.json"


def raw_data() -> Path:
    """Published files are verified, so runs inside and outside the pipeline can share them."""
    return Path(os.environ.get("SIRLIB_OUTPUT_DIR") or ROOT).resolve() / "data" / "raw"


def prepared(path: Path) -> Path:
    """The same path, with its folder made."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
