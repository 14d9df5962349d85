"""`sirlib forecast`: from a file of counts to this round's submission to a forecast hub."""

import argparse
import sys
from typing import Any

from sirlib.errors import InputError, printable
from sirwatch.cli.flags import add_flags, given
from sirwatch.cli.options import COLUMNS, fit_options, further_columns, read_regions
from sirwatch.cli.population import population_of
from sirwatch.options import FitOptions, HubOptions, ReadOptions, RunOptions, in_flags


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "forecast",
        help="write this round's submission to a forecast hub",
        description="Forecast every location in a file, or in the hub's own target data. Writes "
        "one file to DIR/model-output/TEAM-MODEL/, as DIR/hub-config/tasks.json asks, and plots to "
        "check it by.",
    )
    parser.add_argument(
        "file", metavar="FILE", nargs="?", help="a text file, a workbook or a Parquet file"
    )
    add_flags(parser, RunOptions, "by", "out", "executor")
    for group in (HubOptions, FitOptions, ReadOptions):
        add_flags(parser, group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from sirwatch.hubs.submission import forecast_hub

    if not args.file:
        own = [*given(args, ReadOptions), *given(args, FitOptions).keys() & COLUMNS]
        if own:
            raise InputError(
                f"`{own[0]}=` needs a FILE to read. The hub's own data need no options."
            )
        args.by = "location"
    options, regions = fit_options(args), _read_regions(args) if args.file else None
    try:
        submission = forecast_hub(
            regions,
            kind=args.kind,
            population=args.population and population_of(args),
            **given(args, HubOptions),
            plots=args.out,
            executor=args.executor,
            **options,
            **further_columns(args),
        )
    except OSError as error:
        raise InputError(f"Cannot write the submission: {error}.") from None
    places: dict[str, list[str]] = {}
    for name, warnings in submission.warnings.items():
        for warning in warnings:
            places.setdefault(warning, []).append(name)
    for text, names in places.items():
        print(printable(f"Warning for {', '.join(names)}: {in_flags(text)}"))
    for name, cause in submission.failures.items():
        print(printable(f"sirlib: {name} failed: {in_flags(cause)}"), file=sys.stderr)
    for note in submission.notes:
        print(printable(f"Note: {in_flags(note)}"))
    written = set(submission.table.get("location", [None]))
    count = len(written | submission.failures.keys())
    print(f"{len(written)} of {count} locations are in {submission.path}")
    print(f"Check them in {' and '.join(map(str, submission.pages))}")
    return 1 if submission.failures else 0


def _read_regions(args: argparse.Namespace) -> Any:
    if args.by:
        return read_regions(args)
    codes = args.locations or list((args.where or {}).values())
    if len(codes) != 1:
        raise InputError(
            "Name the column of location codes with --by, or this series' own code with --location."
        )
    return {codes[0]: read_regions(args)[""]}
