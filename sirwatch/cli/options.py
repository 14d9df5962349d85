"""The flags that say what the counts are and how to model them: the options of `fit_cases`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sirlib.errors import InputError
from sirwatch.cli.flags import given
from sirwatch.cli.read import selection
from sirwatch.options import FitOptions, declared, flag_of
from sirwatch.options.fitting import COMPANIONS

#: The options that name further columns. A column is given as COLUMN or COLUMN@FILE.
COLUMNS = (*COMPANIONS, "streams")


def needs_population(kind: str | None) -> bool:
    from sirwatch.record import Kind

    return not kind or Kind(kind).counted


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `fit_cases`, but for the population, the kind and `COLUMNS`."""
    from sirlib.toolkit import number

    options = given(args, FitOptions)
    for name in ("population", "kind", *COLUMNS):
        options.pop(name, None)
    options["fixed"] = {name: number(value) for name, value in (args.fixed or {}).items()}
    if (args.delay or "").isdecimal():
        options["delay"] = int(args.delay)
    if ".py" in (args.model or ""):
        options["model"] = _own_model(args.model)
    return options


def read_regions(args: argparse.Namespace) -> dict[str, Any]:
    """The main series of each region, or without --by the one series under an empty name."""
    from sirwatch.reading import read, read_groups

    chosen = selection(args)
    return (
        read_groups(args.file, by=args.by, **chosen) if args.by else {"": read(args.file, **chosen)}
    )


def further_columns(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords in `COLUMNS`, each column read as a series, or with --by as one a region."""
    return {
        name: {key: _read_column(args, name, text, key) for key, text in value.items()}
        if isinstance(value, dict)
        else _read_column(args, name, value)
        for name in COLUMNS
        if (value := getattr(args, name, None)) is not None
    }


def column_and_file(text: str, place: Callable[[str], Path] = Path) -> tuple[str, Path | None]:
    """The parts of COLUMN@FILE. Either may itself hold an @, so the file has to exist."""
    for at in (at for at, letter in enumerate(text) if letter == "@"):
        if (path := place(text[at + 1 :].strip())).is_file():
            return text[:at].strip(), path
    return text, None


def _read_column(args: argparse.Namespace, option: str, text: str, stream: str = "") -> Any:
    from sirwatch.components.roles import role_and_kind
    from sirwatch.reading import read, read_groups
    from sirwatch.reading.names import fold

    flag, chosen = f"{flag_of(declared()[option])} {stream}".strip(), selection(args)
    column, path = column_and_file(text)
    if path and not path.samefile(args.file):
        chosen = _for_other_file(chosen, path, column)
    elif args.count_rows:
        raise InputError(
            f"{flag} needs a column of values, which a line list (--count-rows) does not have. "
            "Take it from another file, as COLUMN@FILE."
        )
    elif args.column is None or fold(args.column) == fold(column):
        raise InputError(f"With {flag}, name another column as the main one with --column.")
    is_level = bool(stream) and role_and_kind(stream)[1] == "level"
    chosen |= {"column": column or None, "replicates": is_level, "log_base": None}
    try:
        source = path or args.file
        return read_groups(source, by=args.by, **chosen) if args.by else read(source, **chosen)
    except InputError as error:
        hint = f" There is no file {text.partition('@')[2]!r}." * ("@" in text and not path)
        if path:
            hint = f" If {path.name} needs options of its own, convert it with `sirlib read`."
        raise InputError(f"{flag} cannot read {text!r}. {error}{hint}") from None


def _for_other_file(chosen: dict[str, Any], path: Path, column: str) -> dict[str, Any]:
    """The choice of dates and rows carries over. The options on the main file's form do not."""
    from sirwatch.reading.names import fold
    from sirwatch.reading.table import table_in

    kept = {name: chosen.get(name) for name in ("start", "end", "exclude", "known_on", "time_zone")}
    if where := chosen.get("where"):
        names = set(map(fold, table_in(path, None, None, column or None).names))
        kept["where"] = {name: value for name, value in where.items() if fold(name) in names}
    return kept


def _own_model(text: str) -> Any:
    import runpy

    from sirlib import Model

    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise InputError(
            f"Give your own model as FILE.py:NAME, with a file that exists, not {text!r}."
        )
    try:
        model = runpy.run_path(path).get(name)
    except Exception as error:  # the user's own code
        raise InputError(f"{path} fails with {type(error).__name__}: {error}") from None
    if not isinstance(model, Model):
        raise InputError(f"{path} defines no sirlib.Model named {name!r}. Check the name.")
    return model
