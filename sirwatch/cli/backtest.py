"""`sirlib backtest`: how these settings would have done, had they been used every week."""

import argparse
import datetime
import sys
import warnings
from pathlib import Path
from typing import Any

from sirlib.errors import FitWarning, InputError, printable
from sirwatch.cli.config import settings_file
from sirwatch.cli.flags import add_flags, given
from sirwatch.cli.options import fit_options, further_columns, needs_population, read_regions
from sirwatch.cli.population import population_of
from sirwatch.cli.terminal import say
from sirwatch.options import BacktestOptions, FitOptions, ReadOptions, RunOptions, in_flags

_SHOWN = {
    "variable": "stream",
    "horizon": "weeks ahead",
    "forecasts": "forecasts",
    "wis": "score",
    "relative_wis": "score/baseline's",
    "coverage50": "in 50%",
    "coverage90": "in 90%",
}


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "backtest",
        help="score the forecasts that these settings would have made",
        description="Fit to what was known at each earlier date, forecast whole weeks, and score "
        "that. With --out it writes the tables, and a rerun skips the forecasts that are done.",
    )
    parser.add_argument("file", metavar="FILE", nargs="?", help="a file as for `sirlib fit`")
    add_flags(parser, RunOptions, "out", "by", "thresholds", "executor")
    for group in (BacktestOptions, FitOptions, ReadOptions):
        add_flags(parser, group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import pandas as pd

    from sirwatch.jobs.publishing import publish
    from sirwatch.report.writing import as_csv

    if not (args.file and args.kind and (args.population or not needs_population(args.kind))):
        raise InputError("A backtest needs a FILE, --population and --kind.")
    out = args.out and Path(args.out)
    if out and any((out / name).exists() for name in ("run.json", "regions.csv")):
        out /= "backtest"  # a fit's own settings.toml stays
    try:
        found, is_whole = _backtests(args, out)
        if out:
            files = settings_file(args, "backtest", out)
            for name in next(iter(found.values())):
                table = pd.concat(each[name].assign(region=key) for key, each in found.items())
                files[name] = as_csv(table if args.by else table.drop(columns="region"))
            publish(out, files)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error}. Choose another --out.") from None
    say(
        "The score is the weighted interval score (WIS) of log(1 + count), and lower is better. "
        "The baseline expects no change. Good 50% and 90% intervals cover about those shares."
    )
    print(f"The tables are in {out}" if out else "To keep the tables, give --out.")
    return int(not is_whole)


def _backtests(args: argparse.Namespace, out: Path | None) -> tuple[dict[str, Any], bool]:
    """Each region's tables by file name, and whether nothing failed."""
    from sirwatch.backtesting import backtest
    from sirwatch.forecasting.pooling import options_of_region
    from sirwatch.jobs.batch import folder_names

    options = fit_options(args) | given(args, BacktestOptions) | further_columns(args)
    options |= {"kind": args.kind, "population": args.population and population_of(args)}
    options |= {"origins": args.origins and list(map(_origin, args.origins))}
    options["thresholds"] = args.thresholds
    regions, found, is_whole = read_regions(args), {}, True
    for (region, cases), place in zip(regions.items(), folder_names(regions).values(), strict=True):
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                result = backtest(
                    cases,
                    **options_of_region(options, region, cases) if args.by else options,
                    executor=args.executor,
                    checkpoints=out and out / "checkpoints" / place,
                )
            failures = [f"{day:%Y-%m-%d} failed: {why}" for day, why in result.failures.items()]
            _say_scores(region, result)
            found[region] = {
                "backtest.csv": result.summary().reset_index(),
                "backtest_scores.csv": result.scores,
                "backtest_quantiles.csv": result.quantiles.reset_index(),
                "backtest_chances.csv": result.chances,
            }
        except InputError as error:
            if not args.by:
                raise
            failures = [f"failed: {error}"]
        for failure in failures:
            print(
                printable(in_flags(" ".join(["sirlib:", *region.split(), failure]))),
                file=sys.stderr,
            )
            is_whole = False
    if not found:
        raise InputError("No region could be backtested.")
    return found, is_whole


def _origin(text: str) -> Any:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--origin takes a date like 2021-04-08, not {text!r}.") from None


def _say_scores(region: str, result: Any) -> None:
    table = result.summary().reset_index().query("scale == 'log' and forecaster == 'model'")
    shown = table.filter(_SHOWN).round(3).rename(columns=_SHOWN)
    text = shown.to_string(index=False) if len(shown) else "No outcome is known yet."
    say(*[f"{region}:"] * bool(region), *text.splitlines())
    for _, band in result.calibration().iterrows() if len(result.chances) else ():
        say(
            f"Where the chance of passing a threshold was put at about {band['chance']:.0%}, it "
            f"was passed in {band['passed']:.0%} of {band['forecasts']:.0f} forecasts."
        )
