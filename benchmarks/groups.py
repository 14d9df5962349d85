"""How a fit's time grows with the groups of a model. Each row is a new process, and compiles."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sirlib

GROUPS, DAYS, SAMPLES = (1, 2, 4, 8, 16), 100, 1000
VALUES = {"rho": 0.3, "q_xi": 0.005, "beta0": 0.14, "i0": 1e-3}
VALUES |= {"q_eps": 0.05, "q_wobble": 0.02, "clustering": 1, "q_trend": 0.003}


def fit(name: str, groups: int) -> tuple[int, float, int]:
    """The states, the seconds of a fit, and its likelihoods. Near ages have the most contacts."""
    contacts = 0.1 + np.exp(-np.abs(np.subtract.outer(range(groups), range(groups))) / 2)
    contacts /= np.linalg.eigvalsh(contacts).max()
    whole = sirlib.models.BY_NAME[name].extend(parameters={"population": 1e6})
    model = whole.stratified({str(k): 1 / groups for k in range(groups)}, contacts=contacts)
    values = {key: value for key, value in VALUES.items() if key in model.parameters}
    reports = sirlib.simulate(model, values, DAYS)[list(model.observed)]
    began = time.perf_counter()
    found = sirlib.calibrate(model, reports, samples=SAMPLES, progress=False, warn=False)
    return len(model.states), time.perf_counter() - began, found.stages["evaluations"].sum()


def measure() -> pd.DataFrame:
    from benchmarks.resources import run

    rows = {}
    for name in ("paper", "sir"):
        for groups in GROUPS:
            with tempfile.TemporaryDirectory() as cache:
                arguments = ["-m", "benchmarks.groups", name, str(groups)]
                rows[name, groups] = run(
                    arguments, Path(cache), ["states", "fit, s", "evaluations"]
                )
    return pd.DataFrame(rows).T.rename_axis(["model", "groups"])


if __name__ == "__main__":
    print(*fit(sys.argv[1], int(sys.argv[2])))
