"""Says why a forecast expects today's growth or decline to end."""

import numpy as np

from sirlib import Finding, Forecast
from sirlib.toolkit import label
from sirwatch.forecasting.futures import is_spent
from sirwatch.forecasting.learned import CAUSES, Course


def explain_turn(course: Course, forecast: Forecast, today: float, sd: float) -> Finding | None:
    """None if it does not, or if today's growth has no clear sign."""
    growths, sign, facts = forecast["growth"].median(axis=1), np.sign(today), course.facts
    turned = np.flatnonzero(sign * growths[1:] < 0) + 1
    if abs(today) < sd or not len(turned):
        return None
    high, then, rising = ("high", "fall", "rising") if sign > 0 else ("low", "rise", "falling")
    # A cause is named only if it moved the forecast that way, and what is said of it holds.
    pushes = {
        name: sign * np.interp(turned[0] / 7 + 1, course.weeks, course.pushes[name])
        for name in CAUSES
        if sign * facts[name] < 0
    }
    cause = min(pushes, key=pushes.__getitem__) if min([0, *pushes.values()]) < -0.02 else "waves"
    spent = "S" in forecast.paths and is_spent(course, forecast["S"].median())
    cause = "model" if spent or course.trust < 0.5 else cause
    ratio = f"{facts['ratio']:.2g}" if facts["ratio"] >= 0.01 else "under 0.01"
    because = {
        "level": f"reports are {ratio} times their mean of the last "
        f"{facts['weeks']:.0f} weeks, and so {high} a level seldom lasts",
        "season": f"in earlier years they would {then} at about this time",
        "regions": f"they {then} in the other regions, which seldom differ for long",
        "waves": "that is what mostly followed such weeks of reports in past epidemics",
        "model": "the epidemic is running out of susceptible people"
        if spent and sign > 0
        else "that is where the fitted model itself leads",
    }
    text = (
        f"Infections are {rising} today, but the forecast expects them to stop {rising} by "
        f"{label(growths.index[turned[0]])}, because {because[cause]}."
    )
    return Finding(text, "forecast_turns", cause=cause, rising=bool(sign > 0))
