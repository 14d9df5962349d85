"""What sirlib raises and warns with, and the wording that messages share.

A message names an option as a keyword in backticks, such as `samples=2000` or `samples=`.
"""

import difflib
import re
import traceback
from collections.abc import Iterable
from numbers import Integral
from typing import Any

#: Matches an option in a message. Its groups are the keyword and the value, which may be empty.
OPTION = re.compile(r"`(\w+)=([^`]*)`")


class InputError(ValueError):
    """The data, model or settings cannot be used. The message names the cause and the mend."""

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows: the line of the cell, and none of those inside the library."""
        cell = traceback.format_tb(self.__traceback__, limit=2)[1:]
        return [*cell, f"{type(self).__name__}: {self}"]


class FitWarning(UserWarning):
    """The fit finished, but something about it deserves doubt."""


class Finding(str):
    """A warning or a note. It reads as its text, and a program can use its other parts.

    Attributes:
        code: A short name for this kind of finding, which stays the same if the wording changes.
        facts: The numbers, names and dates behind it, in forms that JSON can hold.
    """

    code: str
    facts: dict[str, Any]

    def __new__(cls, text: str, code: str = "", **facts: Any) -> "Finding":
        finding = super().__new__(cls, text)
        finding.code, finding.facts = code, facts
        return finding

    @property
    def options(self) -> tuple[str, ...]:
        """The keywords of the options that would mend or change it."""
        return tuple(dict.fromkeys(name for name, _ in OPTION.findall(self)))


def choices(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest match, and all the known names."""
    names = sorted(name for name in known if not name.startswith("_"))
    nearest = difflib.get_close_matches(str(wrong), names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}The choices are: {', '.join(names) or 'none'}."


def check_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, not {value!r}.")


def printable(text: str) -> str:
    """Without control characters, by which text from a user's file could steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
