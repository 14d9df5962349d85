"""Records what a release offers, so that tests can hold every later release to it.

Run it from a checkout of the release: `python record.py FOLDER`. Never rerun it for an old one.
"""

import argparse
import ast
import inspect
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import sirlib
import sirwatch
from sirlib import cli

CASES = Path(__file__).parents[1] / "cases"
MODULES = ("ekf", "tmcmc", "plots", "models", "smoother")
PACKAGES = ("sirlib", "sirlib.filters", "sirlib.toolkit", "sirwatch", "sirwatch.components")


def described(default):
    """Without the addresses and paths that differ between machines."""
    if inspect.ismodule(default) or inspect.isfunction(default):
        return f"<{type(default).__name__} {default.__name__}>"
    return "" if default is inspect.Parameter.empty else repr(default)


def parameters(function):
    return [
        [each.name, each.kind.name, described(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def public():
    """Every public name, and each class's methods and properties, as "module:name"."""
    objects = {
        f"{package}:{name}": getattr(import_module(package), name)
        for package in PACKAGES
        for name in import_module(package).__all__
    }
    for module in (f"sirlib.{name}" for name in MODULES):
        for name, member in vars(import_module(module)).items():
            if name[0] != "_" and getattr(member, "__module__", "").startswith(module):
                objects[f"{module}:{name}"] = member
    objects["sirwatch.cases:CaseFit"] = import_module("sirwatch.cases").CaseFit
    for name, owner in list(objects.items()):
        if inspect.isclass(owner) and owner.__module__.startswith("sir"):
            objects |= {
                f"{name}.{part}": getattr(owner, part)
                for part in vars(owner)
                if part[0] != "_" and hasattr(owner, part)
            }
    return objects


def signatures():
    return {
        name: parameters(member)
        for name, member in sorted(public().items())
        if inspect.isfunction(member) or hasattr(member, "__dataclass_fields__")
    }


def codes():
    """The code of every finding that the source can make."""
    found = set()
    for package in (sirlib, sirwatch):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for call in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(call, ast.Call) and len(call.args) > 1:
                    maker = ast.unparse(call.func).rpartition(".")[2]
                    if maker in ("Finding", "Doubt", "note", "warn", "level"):
                        found |= {
                            part.value
                            for part in ast.walk(call.args[1])
                            if isinstance(part, ast.Constant) and isinstance(part.value, str)
                        }
    return sorted(found - {"", "code"})


def flags():
    (commands,) = (
        action.choices
        for action in cli._build_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


def result_files():
    """The columns of each table and the keys of run.json, from a run with --by."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        cases = sirlib.read(CASES / "control_daily.csv")
        sirlib.fit_regions({"a": cases}, out, population=5e6, kind="new", samples=200)
        tables = [*out.glob("*.csv"), *out.glob("a/*.csv")]
        run = json.loads((out / "a/run.json").read_text())
        return {
            "names": sorted(str(path.relative_to(out)) for path in out.rglob("*.*")),
            "columns": {str(path.relative_to(out)): list(pd.read_csv(path)) for path in tables},
            "run": {key: list(run[key]) if isinstance(run[key], dict) else [] for key in run},
        }


def fits():
    daily = sirlib.read(CASES / "control_daily.csv")
    weeks = pd.date_range("2022-01-01", periods=120, freq="7D")
    winters = 400 * np.exp(np.cos(2 * np.pi * np.arange(120) / 52.2))
    rng = np.random.default_rng(0)
    deaths = pd.Series(rng.binomial(daily.astype(int), 0.02), daily.index)
    triangle = sirlib.read(CASES / "triangle.csv", report_date="report_date")

    def fit(cases, **options):
        usual = {"population": 5e6, "kind": "new", "generation_time": (5, 2.5), "samples": 100}
        return sirlib.fit_cases(cases, **usual | options, warn=False)

    return {
        "streams": fit(daily, streams={"deaths": deaths, "hospital": daily // 9}, holidays="DE"),
        "late": fit(triangle),
        "surge": fit(sirlib.read(CASES / "weekly_surge.csv")[:"2024-03-23"]),
        "ended": fit(sirlib.read(CASES / "ended.csv"), generation_time=(11.7, 3.1)),
        "season": fit(pd.Series(rng.poisson(winters), weeks), season=True, delay=(4, 2)),
        "particle": fit(daily[:21]).refine("particle", warn=False),
    }


def answers(fit):
    """What a fit gives: Re and growth on every seventh day, and forecasts with their errors."""
    states = fit.states().query("variable in ('Re', 'growth')").iloc[::-7]
    found = {"states": states[["q05", "q50", "q95"]].round(9).to_numpy().ravel().tolist()}
    earlier = fit.reports["cases"].index[-3]
    asked = {"forecast": {}, "earlier": {"origin": earlier}, "continues": {"assume": "continues"}}
    for name, options in asked.items():
        last = np.log1p(fit.forecast(28, **options)["cases"].iloc[-1])
        found[name] = [last.mean(), last.std()]
    found["nowcast"] = fit.nowcast()["cases"].iloc[-1].agg(["mean", "std"]).tolist()
    found["codes"] = [each.code for each in (*fit.warnings, *fit.notes)]
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    record = {
        "names": sorted(public()),
        "signatures": signatures(),
        "codes": codes(),
        "flags": flags(),
        "files": result_files(),
        "fits": {},
    }
    for name, fit in fits().items():
        path = (
            folder / f"format{import_module('sirlib.inference.storage').FORMAT_VERSION}_{name}.nc"
        )
        fit.save(path)
        record["fits"][path.name] = answers(sirlib.load(path))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    text = "{\n" + ",\n".join(lines).replace(']], "', ']],\n"') + "\n}\n"
    (folder / f"{sirlib.__version__}.json").write_text(text)
