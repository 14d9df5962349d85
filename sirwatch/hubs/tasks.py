"""One target of one round: what it measures, its dates, and its rows of model output.

The formats are the hubverse's: https://docs.hubverse.io.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from sirlib.toolkit import label
from sirwatch.forecasting.scores import HUB_LEVELS

DAY = pd.Timedelta(days=1)
END_COLUMNS = ("target_end_date", "target_date")
# These words of a target's name say what is asked of a signal, and not which signal it is.
_ASKING = {"wk", "week", "weekly", "inc", "incident", "incidence", "rate", "change", "category"}
_ASKING |= {"peak", "size", "time", "timing", "season", "per", "100k", "target", "latest"}
# The words by which a target's name says what it counts, and the roles of streams that count that.
_COUNTED = {
    r"\bicu\b|intensive": ("icu",),
    r"hosp|admission": ("admissions", "hospital"),
    r"death|mortality": ("deaths",),
    r"\bcases?\b": ("cases",),
}


def signal_words(name: str) -> frozenset[str]:
    """What is left of a name to tell its signal by, such as "flu" and "hosp"."""
    return frozenset(re.findall(r"[^\W_]+", name.casefold())) - _ASKING


@dataclass(frozen=True)
class Task:
    """One target of a hub's round. The defaults are FluSight's conventions.

    Attributes:
        constants: The values of those task columns that are the same in every row.
        columns: The task's columns in order, each with its allowed values, or None for any.
        outputs: The output types, each with its entry in tasks.json.
        asks: For each period's value, for its category of change, or for the season's peak.
        season: The last day of each period that may hold the peak.
        days: The length of one horizon, a week or a day.
        lag: Days from the end of horizon 0 to the round's date.
        deadline: Days from the round's date to the last day on which it can be submitted.
        place: The position of its entry among those of its round, and their number.
        refusal: Why no series can answer it, if that is so, in words that can follow its name.
    """

    date: pd.Timestamp
    constants: Mapping[str, Any]
    columns: Mapping[str, list[Any] | None] = field(
        default_factory=lambda: dict.fromkeys(
            ["reference_date", "target", "horizon", "location", "target_end_date"]
        )
    )
    outputs: Mapping[str, Any] = field(
        default_factory=lambda: {"quantile": {"output_type_id": {"required": HUB_LEVELS.tolist()}}}
    )
    name: str = ""
    units: str = ""
    asks: Literal["value", "change", "peak", "peak week"] = "value"
    horizons: tuple[int, ...] = (0, 1, 2, 3)
    season: tuple[pd.Timestamp, ...] = ()
    required_locations: tuple[str, ...] = ()
    date_column: str = "reference_date"
    round_id: str | None = None
    days: int = 7
    lag: int = 0
    deadline: int = -3
    place: tuple[int, int] = (0, 1)
    refusal: str = ""

    @property
    def signal(self) -> tuple[frozenset[str], int]:
        """The same for all the targets that one series can answer."""
        return signal_words(self.name), self.days

    @property
    def roles(self) -> tuple[str, ...]:
        """The roles of the streams that could answer it. Empty if its name does not say."""
        name = self.name.casefold().replace("_", " ")
        return next((roles for words, roles in _COUNTED.items() if re.search(words, name)), ())

    @property
    def is_incident(self) -> bool:
        """Whether its name says that it counts new events."""
        return bool(re.search(r"\binc(iden|\b)|admission", self.name.casefold().replace("_", " ")))

    @property
    def whole(self) -> float | None:
        """What a share is out of: 1, or 100 for a percentage. None if the target is no share."""
        if re.search(r"percent|pct|%", self.units, re.I):
            return 100
        return 1 if re.search(r"\bprop|share|fraction|positivity", self.units, re.I) else None

    @property
    def per(self) -> float | None:
        """The number of people that a rate is of. None if the units name none."""
        found = re.search(r"(?:per|/) ?(\d[\d,. ]*)?(k\b|thousand|million)?", self.units.lower())
        if not found or not any(found.groups()):
            return None
        times = {"k": 1e3, "thousand": 1e3, "million": 1e6}.get(found[2], 1)
        return float(re.sub(r"\D", "", found[1] or "1")) * times

    @property
    def counts(self) -> bool:
        """Whether the units are numbers of people."""
        return not (self.whole or self.per or re.search(r"\brate\b", self.units, re.I))

    @property
    def ends(self) -> pd.DatetimeIndex:
        """The last day of each horizon."""
        days = self.days * np.array(self.horizons, int) - self.lag
        return self.date + pd.to_timedelta(days, unit="D")

    @property
    def origin(self) -> pd.Timestamp:
        """The end of the last period that is reported by the time of the round."""
        zero_is_ahead = self.lag <= 0 and min(self.horizons, default=0) <= 0
        return self.date - (self.lag + self.days * zero_is_ahead) * DAY

    def last_known(self, vintages: bool) -> pd.Timestamp:
        """The last day whose reports, or whose vintages, a forecast for this round may use."""
        deadline, first_end = self.date + self.deadline * DAY, self.origin + self.days * DAY
        if deadline < first_end:
            return max(deadline, self.origin)
        # Such a deadline would let the outcome in. Only vintages can show what else was known.
        return (
            max(min(deadline, max(first_end, self.date) - DAY), self.origin)
            if vintages
            else self.origin
        )

    def allows(self, location: str) -> bool:
        return location in (self.columns.get("location") or [location])

    def rows(self, location: str, output_type: str, ids: Any, values: np.ndarray) -> pd.DataFrame:
        """One location's rows of model output, from values given as (horizon, id)."""
        table = {**self.constants, self.date_column: label(self.date), "location": location}
        if self.horizons:
            table["horizon"] = np.repeat(self.horizons, values.shape[1])
            ends = self.ends.strftime("%Y-%m-%d").repeat(values.shape[1])
            table |= dict.fromkeys(END_COLUMNS, ends)
        table = {name: table.get(name, "NA") for name in self.columns}
        ids = np.broadcast_to(ids, values.shape).ravel()
        return pd.DataFrame(
            table | {"output_type": output_type, "output_type_id": ids, "value": values.ravel()}
        )


def allowed(entry: Mapping[str, Any] | None) -> list[Any]:
    """The required and the optional values of an entry of tasks.json together."""
    values = [value for key in ("required", "optional") for value in (entry or {}).get(key) or []]
    return [value for value in values if value not in (None, "NA")]
