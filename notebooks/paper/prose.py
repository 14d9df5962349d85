"""Sentences that several notebooks share. Each states only what the numbers of the run show."""

from collections.abc import Mapping
from typing import Any

from paper import params
from paper.measures import SDS
from sirlib import Model

CLOSE = 0.1  # a relative error that counts as right
CLEARLY = 1.25  # a ratio that a reader would see in a figure
NEARLY_ALWAYS = 0.95  # the share of days on which a good band holds the truth
DECISIVE = 3  # a difference in the log evidence, which is odds of 20 to 1

_SYMBOLS = {
    "rho": r"$\rho$",
    "q_xi": r"$q_\xi$",
    "beta0": r"$\beta_0$",
    "i0": "$I_0$",
    "gamma": r"$\gamma$",
    "q_eps": r"$q_\epsilon$",
    "steps_per_day": "`steps_per_day`",
    "beta": r"$\beta$",
    "Re": "$R_e$",
    "I": "$I$",
}


def listed(items: list[str]) -> str:
    """The items with commas between them, and "and" before the last."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def level(ratio: float) -> str:
    """A verdict on an estimate that is this many times the truth."""
    return "about right" if abs(ratio - 1) <= CLOSE else "too high" if ratio > 1 else "too low"


def confidence(coverage: float) -> str:
    """What a filter does whose band holds the truth on this share of the days."""
    return "is too sure of itself" if coverage < NEARLY_ALWAYS else "keeps up"


def preference(gap: float) -> str:
    """The verdict on a model whose log evidence is so much above its rival's."""
    if abs(gap) < DECISIVE:
        return f"{gap:+.1f} log units, so **the reports cannot tell the two apart**"
    verb = "prefer" if gap > 0 else "reject"
    return f"{gap:+.1f} log units, so **the reports {verb} it**"


def mismatch(model: Model, simulation: Mapping[str, Any]) -> str:
    """A warning if the fits assume something other than what made the reports, or else nothing."""
    assumed: dict[str, Any] = {**model.parameters, "steps_per_day": model.steps_per_day}
    truth = params.changed(params.section("simulation"), simulation, "simulation")
    wrong = [
        f"{_SYMBOLS[name]} = {assumed[name]:.3g} where the truth is {true:.3g}"
        for name, value in truth.items()
        if abs((true := params.number(value, name)) - assumed[name]) > 1e-4 * true
    ]
    if not wrong:
        return ""
    return f"**The fits assume {listed(wrong)}**, which may be behind any error below."


def recovery(posterior: Mapping[str, Any], true: Mapping[str, float]) -> str:
    """Whether a result of `measures.posterior` holds the true parameters."""
    gaps = {
        name: abs(posterior[name]["mean"] - value) / posterior[name]["sd"]
        for name, value in true.items()
    }
    missed = [
        f"{_SYMBOLS[name]} ({posterior[name]['mean']:.3g} against {true[name]:.3g})"
        for name, gap in gaps.items()
        if gap > SDS
    ]
    if missed:
        return f"**The anchored fit misses {listed(missed)}** by over {SDS} standard deviations."
    return (
        f"The anchored fit recovers {listed([_SYMBOLS[name] for name in true])}, each within "
        f"{max(gaps.values()):.1f} standard deviations of the truth."
    )


def anchoring(measured: Mapping[str, Any], prevalence: float, true: Mapping[str, float]) -> str:
    """What the anchor does to ρ, and whether its prevalence is the true one."""
    anchored, free = (measured[start]["rho"] for start in ("anchored", "free"))
    # Intervals are compared by their ratios, because a wrong anchor rescales ρ.
    anchored_width, free_width = (each["q95"] / each["q05"] - 1 for each in (anchored, free))
    intervals = (
        f"The true $\\rho$ is {true['rho']:g}. Its 90% interval is {anchored['q05']:.2f} to "
        f"{anchored['q95']:.2f} anchored, and {free['q05']:.2f} to {free['q95']:.2f} free"
    )
    if (widening := free_width / anchored_width) > 3:
        effect = "so the narrow posterior is the anchor's doing"
    else:
        effect = f"which is {widening:.1f} times as wide for its size"
    if level(prevalence / true["i0"]) == "about right":
        verdict = (
            f"The anchor is harmless here because its prevalence ({prevalence:g}) agrees with the "
            f"true $I_0$ ({true['i0']:g}), which nobody knows of real data."
        )
    else:
        verdict = (
            f"**The anchor is wrong here**: its prevalence is {prevalence:g} and the true $I_0$ is "
            f"{true['i0']:g}, so it pulls $\\rho$ towards {true['i0'] / prevalence:.2g} times the "
            "truth."
        )
    return f"{intervals}, {effect}.\n{verdict}"


def bands(tracking: Mapping[str, Any]) -> str:
    """How often the bands hold the truth, from a result of `measures.tracking`."""
    shares = {name: tracking[name]["coverage"] for name in ("beta", "Re", "I")}
    poor = [_SYMBOLS[name] for name, share in shares.items() if share < NEARLY_ALWAYS]
    found = listed([f"{_SYMBOLS[name]} on {share:.0%}" for name, share in shares.items()])
    verdict = f"It is not to be trusted for {listed(poor)}." if poor else ""
    return f"The band holds the true {found} of days. {verdict}".strip()


def enclosure(skill: Mapping[str, float], what: str) -> str:
    """Whether the paths of a forecast hold `what`, from a result of `measures.forecast_skill`."""
    needed, bias = skill["interval_needed"], f"is off by {skill['bias']:+.0%} on average"
    if needed >= 1:
        return f"Not even the extreme paths hold {what}. Their mean {bias}."
    return f"It takes the central {needed:.0%} of the paths to hold {what}. Their mean {bias}."
