"""The helpers that a package built on sirlib may rely on. docs/reference.md describes them."""

from sirlib.inference.diagnostics import autocorrelation, misfit
from sirlib.inference.storage import load_as
from sirlib.modelling.declaration import Default, ends
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.expressions import names_in, number, substitute
from sirlib.modelling.grid import (
    MAX_DAYS,
    Streams,
    as_index,
    as_series,
    as_streams,
    day_numbers,
    label,
    usual_interval,
)
from sirlib.modelling.priors import describe, distribution
from sirlib.modelling.rhythm import Rhythm, day_of_month, day_of_week
from sirlib.modelling.simulation import at_days, spread
from sirlib.modelling.stepping import Dynamics, euler_step
from sirlib.support.cache import cached
from sirlib.support.files import draft_of, flush, replacing
from sirlib.support.progress import progress_bar
from sirlib.support.threads import thread_count

__all__ = [
    "MAX_DAYS",
    "Default",
    "Dynamics",
    "Moment",
    "Process",
    "Rhythm",
    "Streams",
    "as_index",
    "as_series",
    "as_streams",
    "at_days",
    "autocorrelation",
    "cached",
    "day_numbers",
    "day_of_month",
    "day_of_week",
    "describe",
    "distribution",
    "draft_of",
    "ends",
    "euler_step",
    "flush",
    "label",
    "load_as",
    "misfit",
    "names_in",
    "number",
    "progress_bar",
    "replacing",
    "spread",
    "substitute",
    "thread_count",
    "usual_interval",
]
