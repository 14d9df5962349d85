"""Start-up, memory, threads and growth. Each row is a new process, with a cache of its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from paper import ontario

from benchmarks import problem

# Prints the seconds that a fit takes once its kernels and imports are loaded.
_FIT = """
import sys, time, numpy, sirlib
reports, samples, again = numpy.load(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "again"
if again:
    sirlib.calibrate(sirlib.models.PAPER, reports[:30], samples=200, warn=False)
start = time.perf_counter()
fit = sirlib.calibrate(sirlib.models.PAPER, reports, samples=samples, warn=False)
print(time.perf_counter() - start, fit.stages["evaluations"].sum())
"""


def run(
    arguments: list[str], cache: Path, columns: Sequence[str] = (), **environment: str
) -> dict[str, float]:
    """A process's time and memory, and the numbers that it prints under these `columns`."""
    start = time.perf_counter()
    settings = os.environ | environment | {"SIRLIB_CACHE_DIR": str(cache)}
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, text=True, env=settings
    ) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    row = {"process, s": time.perf_counter() - start, "peak MB": megabytes}
    return row | dict(zip(columns, map(float, printed.split()), strict=False))


def measure() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        scratch, year = Path(name), problem.reports()
        np.save(scratch / "year.npy", year)
        # The year forwards and backwards, and small enough to leave susceptibles for ten of them.
        np.save(scratch / "decade.npy", np.tile(np.r_[year, year[::-1]], 5) / 10)
        ontario.active_cases().to_csv(scratch / "year.csv")

        def fit(
            data: str, samples: int, again: str = "again", **environment: str
        ) -> dict[str, float]:
            return run(
                ["-c", _FIT, str(scratch / f"{data}.npy"), str(samples), again],
                scratch,
                ["fit, s", "evaluations"] * (again == "again"),
                **environment,
            )

        command = ["-m", "sirlib", "fit", str(scratch / "year.csv"), "--out", str(scratch / "out")]
        command += ["--population", str(ontario.POPULATION), "--kind", "active"]
        rows = {
            # Smaller than this process, so its memory cannot be told.
            "sirlib --help": run(["-m", "sirlib", "--help"], scratch) | {"peak MB": np.nan},
            "first fit, with compilation": fit("year", 8000, "once"),
            "first fit, cached kernels": fit("year", 8000, "once"),
            "warm fit": fit("year", 8000),
            "warm fit, 1 thread": fit("year", 8000, SIRLIB_THREADS="1"),
            "10 × the days": fit("decade", 8000),
            "10 × the samples": fit("year", 80_000),
            "500,000 samples": fit("year", 500_000),
            "file to report, with compilation": run(command, scratch),
            "file to report, cached kernels": run(command, scratch),
        }
    return pd.DataFrame(rows).T
