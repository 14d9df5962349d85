"""`sirlib read`, and the flags that select a series from a file."""

import argparse
import sys
from typing import Any

from sirlib.errors import InputError
from sirwatch.cli.flags import add_flags, given
from sirwatch.options import ReadOptions, in_flags


def selection(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `sirwatch.reading.read`."""
    if args.count_rows and getattr(args, "kind", None) not in (None, "new"):
        raise InputError("--count-rows gives the new cases of each day. Set --kind new.")
    level = {"replicates": True} if getattr(args, "kind", None) == "level" else {}
    return {"column": None} | level | given(args, ReadOptions)


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "read",
        help="show the series that a file holds",
        description="Print a series from a file as CSV (date,value). Remarks go to standard error.",
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a CSV or other text file, a workbook, Parquet, or an archive",
    )
    add_flags(parser, ReadOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from sirwatch.findings import Doubt
    from sirwatch.reading import read

    if not args.file:
        raise InputError("Give a FILE to read.")
    series = read(args.file, **selection(args))
    for remark in series.attrs["remarks"]:
        level = "Warning: " if isinstance(remark, Doubt) else ""
        print(f"sirlib: {level}{in_flags(remark)}", file=sys.stderr)
    print(",".join([*series.index.names, "value"]))
    labels = series.index.to_frame().astype(str).to_numpy()
    for label, value in zip(labels, series, strict=True):
        number = "" if np.isnan(value) else np.format_float_positional(value, trim="-")
        print(",".join([*label, number]))
    return 0
