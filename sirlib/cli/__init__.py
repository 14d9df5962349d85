"""The `sirlib` command. Subcommands import the library when they run, to keep `--help` quick."""

import argparse
import io
import os
import sys

from sirlib import __version__
from sirlib.cli import fit, read
from sirlib.errors import InputError


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sirlib", description="Re(t) and forecasts from reported cases."
    )
    parser.add_argument("--version", action="version", version=f"sirlib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    read.add_command(commands)
    fit.add_command(commands)
    return parser


def main(argv: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        args = _build_parser().parse_args(argv)
        status = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        print(f"sirlib: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sirlib: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes standard output again on exit, which would fail noisily.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
