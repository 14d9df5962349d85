"""`sirlib fit`: from a file of counts to Re(t), a forecast and a report."""

import argparse
import sys
from pathlib import Path
from typing import Any

from sirlib.errors import InputError, printable
from sirwatch.cli.config import settings_file
from sirwatch.cli.flags import add_flags
from sirwatch.cli.options import (
    COLUMNS,
    column_and_file,
    fit_options,
    further_columns,
    needs_population,
    read_regions,
)
from sirwatch.cli.population import population_of
from sirwatch.cli.read import selection
from sirwatch.cli.terminal import say
from sirwatch.options import FitOptions, ReadOptions, RunOptions

_MOST_DAYS = 365


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "fit",
        help="estimate Re(t) and forecast, from a file or --demo",
        description="Fit a series of case counts. Writes tables, the saved fit and report.html.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", help="a CSV or other delimited text file, or .xlsx")
    add(
        "--demo", action="store_const", const=True, help="fit simulated data; needs no other option"
    )
    for group in (RunOptions, FitOptions, ReadOptions):
        add_flags(parser, group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    args.days = RunOptions.days if args.days is None else args.days
    _check_arguments(args)
    options = fit_options(args)
    out = Path(args.out or "sirlib-demo")
    try:
        _check_folder(out, args)
        return _fit_many(args, options, out) if args.by else _fit_one(args, options, out)
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error if error.filename else error.strerror or error
        raise InputError(
            f"Cannot write the results to {out}: {cause}. Free some space or choose another --out."
        ) from None


def _check_arguments(args: argparse.Namespace) -> None:
    if args.demo:
        chosen = [
            args.file,
            args.population,
            args.kind,
            args.by,
            *(getattr(args, name, None) for name in COLUMNS),
            *selection(args).values(),
        ]
        if any(chosen):
            raise InputError(
                "--demo brings its own data. Leave out the file and its options, or --demo."
            )
    elif not args.file:
        raise InputError("Give a FILE to fit, or try `sirlib fit --demo`.")
    elif missing := [
        f"--{name}"
        for name in ("population", "kind", "out")
        if not getattr(args, name) and (name != "population" or needs_population(args.kind))
    ]:
        raise InputError(f"A fit needs {' and '.join(missing)}. See `sirlib fit --help`.")
    if args.executor and not args.by:
        raise InputError("--scheduler spreads regions over a cluster, so it needs --by.")
    if args.pool and not args.by:
        raise InputError("--pool lets regions learn from each other, so it needs --by.")
    if not 1 <= args.days <= _MOST_DAYS:
        raise InputError(f"--days must be from 1 to {_MOST_DAYS}, not {args.days}.")


def _check_folder(out: Path, args: argparse.Namespace) -> None:
    """Fails before the fit, not after it."""
    from sirwatch.jobs.publishing import OCCASIONAL, try_writing
    from sirwatch.report.writing import FILE_NAMES

    names = (*FILE_NAMES, *OCCASIONAL, "regions.csv", "regions.html")
    written = [(out / name).resolve() for name in names]
    texts = [args.imported, args.tests, args.exposure, *(args.streams or {}).values()]
    for source in (args.file, args.population, *(column_and_file(text or "")[1] for text in texts)):
        if source and Path(source).resolve() in written:
            raise InputError(f"The results would overwrite {source}. Choose another --out.")
    try_writing(out)


def _fit_one(args: argparse.Namespace, options: dict[str, Any], out: Path) -> int:
    from sirwatch.cases import fit_cases
    from sirwatch.forecasting.thresholds import as_thresholds
    from sirwatch.jobs.publishing import publish
    from sirwatch.reading import read
    from sirwatch.report import decisions, runs
    from sirwatch.report.results import Results
    from sirwatch.report.writing import result_files, run_record

    extra, chosen = settings_file(args, "fit", out), selection(args)
    asked = decisions.as_scenarios(args.scenarios), as_thresholds(args.thresholds)
    if args.demo:
        from sirwatch.demo import GAMMA, POPULATION, demo_cases

        cases, title = demo_cases(), "Simulated new cases"
        given: dict[str, Any] = {"population": POPULATION, "kind": "new"}
        told = args.disease or args.generation_time or "gamma" in (args.priors or {})
        if args.model in (None, "sir") and not told:
            options["fixed"].setdefault("gamma", GAMMA)  # the simulation's own, so no placeholder
        extra["demo.csv"] = cases.to_csv(lineterminator="\n").encode()
    else:
        cases = read(args.file, **chosen)
        title = ", ".join([*chosen.get("where", {}).values(), str(cases.name)])
        given = {"population": args.population and population_of(args), "kind": args.kind}
    title = ", ".join([*chosen.get("where", {}).values(), args.label]) if args.label else title
    fit = fit_cases(cases, **given, **options, **further_columns(args), warn=False)
    results = Results.of(fit, args.days, *asked)
    settings = {"file": args.file, **chosen, **given, **options, "days": args.days}
    settings |= {name: getattr(args, name, None) for name in COLUMNS}
    settings |= {"delay": options.get("delay", 0)}
    run = run_record(results, title, settings, runs.earlier_run(out))
    say(*run["headlines"], *(f"Warning: {warning}" for warning in results.doubts.plain))
    say(*(run["previous"] or {}).get("lines", ()))
    source = Path(args.file).name if args.file else ""
    publish(out, {**result_files(results, run, source, flags=True), **extra})
    print(f"The report, with all assumptions and notes on the data, is {out / 'report.html'}")
    return 0


def _fit_many(args: argparse.Namespace, options: dict[str, Any], out: Path) -> int:
    from sirwatch.report.regions import fit_regions

    regions = read_regions(args)
    population = args.population and population_of(args)
    columns = {str(cases.name) for cases in regions.values() if not isinstance(cases, Exception)}
    table = fit_regions(
        regions,
        out,
        population=population,
        kind=args.kind,
        days=args.days,
        scenarios=args.scenarios,
        thresholds=args.thresholds,
        pool=bool(args.pool),
        executor=args.executor,
        source=", ".join([Path(args.file).name, *(args.where or {}).values(), *columns]),
        on_region=_say_region,
        flags=True,
        more_files=settings_file(args, "fit", out),
        **options,
        **further_columns(args),
    )
    say(*table.attrs["old"])
    if scored := table["previous_scored"].sum():
        say(
            f"The earlier forecasts held {table['previous_inside'].sum():.0f} of {scored:.0f} "
            "later reports in their 90% intervals."
        )
    for words in table["assuming"].dropna().unique():
        say(f"Re assumes {words}.")
    failed = table[table["status"] == "failed"]
    if population and not isinstance(population, dict):
        say(
            "Warning: Every region was given the same population. One that is too large changes "
            "Re little, but rho and the compartments are then not the region's own."
        )
    print(
        f"{len(table) - len(failed)} of {len(table)} regions fitted, {len(table.attrs['reused'])} "
        f"of them by an earlier run. See {out / 'regions.html'}, or regions.csv beside it."
    )
    return 1 if len(failed) else 0


def _say_region(row: dict[str, Any]) -> None:
    from tqdm import tqdm

    from sirwatch.report.numbers import chance

    parts = [*row.get("stopped", ()), *row.get("urgent", ())]
    if row.get("verdict"):
        odds = chance(row["probability_growing"])
        parts.insert(0, f"{row['verdict'].capitalize()}, with a chance of growth of {odds}.")
    if "Re_q50" in row:
        parts.append("Re on {date} is {Re_q50:.2f} ({Re_q05:.2f} to {Re_q95:.2f}).".format_map(row))
        parts.append(row["why"])
    if row.get("previous_verdict") not in (None, row.get("verdict")):
        parts.append("It was {previous_verdict} on {previous_date}.".format_map(row))
    with tqdm.external_write_mode():  # which moves the progress bar out of the way
        if row["status"] == "failed":
            stale = " Its earlier results are kept, and marked as stale." * ("stale_folder" in row)
            message = f"sirlib: {row['region']} failed: {row['message']}{stale}"
            print(printable(message), file=sys.stderr)
        elif parts:
            say(f"{row['region']}: {' '.join(filter(None, parts))}")
