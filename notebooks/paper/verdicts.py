"""The rules by which a number or claim of the paper is set against ours."""

from typing import NamedTuple

LOCATION_SDS = 0.5  # a MAP or mean agrees within this many of the paper's standard deviations
SPREAD_SHARE = 0.10  # a standard deviation agrees within this share
_SYMBOLS = {"rho": "ρ", "q_xi": "q_ξ", "beta0": "β₀", "i0": "I₀"}
_STATISTICS = {"map": "MAP", "mean": "mean", "sd": "sd"}


class Row(NamedTuple):
    where: str
    item: str
    paper: str
    ours: str
    verdict: str
    reason: str


def judge(
    where: str,
    item: str,
    paper: str,
    ours: str,
    *,
    holds: bool,
    rule: str,
    same_data: bool = True,
    otherwise: str = "",
) -> Row:
    """Agreement is "reproduced" on the paper's own data, and "reconstructed" on data like them.

    Args:
        rule: What agreement means.
        otherwise: What is known about a disagreement.
    """
    if not holds:
        return Row(where, item, paper, ours, "differs", f"Not met: {rule}. {otherwise}".strip())
    verdict = "reproduced" if same_data else "reconstructed"
    return Row(where, item, paper, ours, verdict, f"Met: {rule}.")


def statistic(
    where: str,
    name: str,
    kind: str,
    theirs: dict[str, float],
    ours: dict[str, float],
    *,
    same_data: bool,
    otherwise: str,
) -> Row:
    """One posterior statistic of one parameter."""
    if kind == "sd":
        gap = ours[kind] / theirs[kind] - 1
        holds, rule = abs(gap) <= SPREAD_SHARE, f"within {SPREAD_SHARE:.0%} (gap {gap:+.0%})"
    else:
        gap = (ours[kind] - theirs[kind]) / theirs["sd"]
        holds, rule = abs(gap) <= LOCATION_SDS, f"within {LOCATION_SDS} sd (gap {gap:+.2f} sd)"
    item, values = f"{_STATISTICS[kind]} of {_SYMBOLS[name]}", (theirs[kind], ours[kind])
    row = judge(
        where,
        item,
        *(f"{it:.4g}" for it in values),
        holds=holds,
        rule=rule,
        same_data=same_data,
        otherwise=otherwise,
    )
    if name == "q_xi" and not same_data and holds:
        return row._replace(reason=f"{row.reason} No evidence: β(t) was chosen to match q_ξ.")
    return row
