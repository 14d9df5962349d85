"""What --population means: a number, a column of the data, or a file of regions."""

import argparse
import csv
import re
from pathlib import Path
from typing import Any

from sirlib.cli.read import selection
from sirlib.errors import InputError


def population_of(args: argparse.Namespace) -> Any:
    """One number, or with --by perhaps one for each region."""
    from sirlib.reading import read, read_groups

    text = args.population.strip()
    if re.fullmatch(r"[-+]?[\d.,_ ]+(e[-+]?\d+)?|nan|inf", text, re.IGNORECASE):
        return _people(text)
    if args.by and Path(text).is_file():
        return _population_table(Path(text))
    chosen = selection(args) | {"column": text}
    try:
        found = (
            read_groups(args.file, by=args.by, **chosen)
            if args.by
            else {"": read(args.file, **chosen)}
        )
    except InputError as error:
        raise InputError(
            f"--population is not a number, so it was taken for a column. {error}"
        ) from None
    sizes = {name: it.dropna() for name, it in found.items() if not isinstance(it, Exception)}
    if any(it.max() > 1.5 * it.min() for it in sizes.values()):
        raise InputError(
            f"--population {text} is not a number, nor a column of steady values. Give the number "
            "of people."
        )
    last = {name: float(it.iloc[-1]) for name, it in sizes.items()}
    return last if args.by else last[""]


def _people(text: str) -> float:
    if re.fullmatch(r"\d{1,3}([,_ ]\d{3})+|\d+(\.0)?|\d+(\.\d+)?e\+?\d\d?", text, re.IGNORECASE):
        return float(re.sub(r"[,_ ]", "", text))
    raise InputError(
        f"The population {text!r} is not a whole number of people. Write it like 562089."
    )


def _population_table(path: Path) -> dict[str, float]:
    try:
        rows = [row for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines()) if row]
    except (UnicodeError, csv.Error, OSError):
        rows = []
    if (
        not rows
        or {len(row) for row in rows} != {2}
        or len({row[0].strip() for row in rows}) < len(rows)
    ):
        raise InputError(
            f"{path} must be UTF-8 with one line for each region: its name, a comma, its "
            "population."
        )
    has_header = not rows[0][1].strip()[:1].isdigit()
    return {name.strip(): _people(people.strip()) for name, people in rows[has_header:]}
