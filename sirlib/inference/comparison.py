"""Comparing models by their evidence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.inference.fit import Fit


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The fits from best to worst, with Monte Carlo standard errors.

    `log_bayes_factor` is against the best, and `probability` takes the models as equally likely
    beforehand. Evidence depends on the priors, so give shared parameters the same ones.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            "Give two or more fits by name, as in compare({'SIR': one, 'SEIR': other})."
        )
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if difference := _difference(first, fit):
            raise InputError(
                f"{first_name!r} and {name!r} were fitted to different data ({difference}), so "
                "their evidence cannot be compared. Fit both to the same reports, in the same "
                "units."
            )
    rows = {name: (_evidence_of_reports(fit), fit.log_evidence_error) for name, fit in fits.items()}
    table = pd.DataFrame(rows, ["log_evidence", "error"]).T.rename_axis("model")
    table = table.sort_values("log_evidence", ascending=False)
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].iloc[0]
    errors = np.hypot(table["error"], table["error"].iloc[0])
    table["log_bayes_factor_error"] = errors.where(table.index != table.index[0], 0)
    odds = np.exp(table["log_bayes_factor"])
    return table.assign(probability=odds / odds.sum())


def _evidence_of_reports(fit: Fit) -> float:
    """A lognormal stream is scored by the density of its logarithms, so it needs the Jacobian."""
    logged = (name for name, stream in fit.model.observed.items() if stream.log)
    return fit.log_evidence - sum(np.log(fit.reports[name]).sum() for name in logged)


def _difference(one: Fit, other: Fit) -> str:
    if one.reports.keys() != other.reports.keys():
        return f"the streams {list(one.reports)} against {list(other.reports)}"
    for name, series in one.reports.items():
        ours, theirs = series.dropna(), other.reports[name].dropna()
        if not ours.index.equals(theirs.index):
            return f"{name} on different days"
        if not ours.equals(theirs):
            return f"{name} with different values"
    return ""
