"""Ready-made models."""

from dataclasses import replace

from sirlib.modelling.declaration import Default
from sirlib.modelling.model import Drift, Model, Observation

#: Exactly the model of Robinson et al. Reports are active cases: shares of the population, or
#: numbers of people if `population` is fixed at its size.
PAPER = Model(
    name="SIR (paper)",
    transmission=Default.of("beta"),
    compartments={"S": "1 - i0", "I": "i0", "R": 0},
    flows={"S -> I": "beta * S * I", "I -> R": "gamma * I"},
    drifting={"beta": Drift("beta0", "q_xi", start_sd="sqrt(1e-3)")},
    observed={"cases": Observation("rho * population * I", noise="q_eps")},
    derived={"Re": "beta * S / gamma"},
    start_sd={"S": 1e-5, "I": 1e-5, "R": 1e-5},
    parameters={
        "rho": Default.of("uniform(0, 1)"),
        **dict.fromkeys(["q_xi", "beta0", "i0"], "uniform(0, 1)"),
        **{"gamma": Default.of(1 / 14), "q_eps": 0.05, "population": 1},
    },
)

_REPORTED = "rho * population"  # how many reports the whole population would make
_INFECTION = f"(beta * (1 + _wobble) * I + imports / ({_REPORTED})) * S"
_IMMUNE = f"immune + earlier / ({_REPORTED})"
# About log Re near 1, but stiffer above, which keeps forecasts from exploding. The floor on S
# stops β from climbing without end once nearly everyone is immune. `_mixing` is 1, but in a
# model with groups it is the factor that their contacts put on Re.
EXCESS = "2 * sqrt(beta * _mixing * max(S, 0.2) / gamma) - 2"

PULL = 0.06  # the default, per day
# The pull acts in forecasts alone. Before them it would draw the estimate of Re towards 1.
_PULLED = f"min(_ahead, 1) * pull * ({EXCESS})"

#: For counts of real cases. log β is a random walk with a damped trend, and forecasts pull it
#: gently towards Re = 1. Beside it a fast wobble absorbs day-to-day changes that do not last.
SIR = Model(
    name="SIR",
    transmission=Default.of("beta"),
    compartments={"S": "1 - I - R", "I": "i0", "R": _IMMUNE},
    flows={"S -> I": _INFECTION, "I -> R": "gamma * I"},
    drifting={
        "beta": Drift("beta0", "q_xi", start_sd=0.2, log=True, trend=f"_trend - {_PULLED}"),
        "_trend": Drift(
            0, "q_trend * sqrt(2 / trend_days)", start_sd="q_trend", trend="-_trend / trend_days"
        ),
        "_wobble": Drift(
            0,
            "q_wobble * sqrt(2 / wobble_days)",
            start_sd="q_wobble",
            trend="-_wobble / wobble_days",
        ),
    },
    observed={"cases": Observation(f"{_REPORTED} * I", noise="q_eps", counts=True, outliers=0.005)},
    derived={"Re": "beta * S / gamma", "growth": "gamma * (Re - 1)"},
    start_sd={"S -> I": "i0 / 3"},
    individuals=f"{_REPORTED} / clustering",
    nonnegative=True,
    steps_per_day=2,
    parameters={
        "rho": Default.of("uniform(0, 1)"),
        # Light tails, or the outbreaks of a small region pass for wild swings in β.
        "q_xi": Default.of("halfnormal(0.06)"),
        "beta0": Default.of("lognormal(0.1, 0.7)"),
        "i0": Default.of("loguniform(1e-9, 0.3)"),
        "q_eps": Default.of("lognormal(0.05, 1)"),
        "q_wobble": Default.of("halfnormal(0.05)"),
        "clustering": Default.of("gamma(1.5, 2)"),
        "q_trend": Default.of("halfnormal(0.02)"),
        "gamma": Default.of(1 / 14),
        "population": None,
        "immune": 0,
        "earlier": Default.of(0),
        "imports": Default.of(0.01),
        "pull": PULL,
        "trend_days": 7,
        "wobble_days": 2,
    },
)

#: SIR with an incubation period of 1/sigma days, in which the infected are not yet infectious.
SEIR = replace(
    SIR,
    name="SEIR",
    compartments={"S": "1 - E - I - R", "E": "i0 * beta0 / sigma", "I": "i0", "R": _IMMUNE},
    flows={"S -> E": _INFECTION, "E -> I": "sigma * E", "I -> R": "gamma * I"},
    derived={
        **SIR.derived,
        "growth": "(sqrt((sigma - gamma)**2 + 4 * sigma * gamma * Re) - sigma - gamma) / 2",
    },
    start_sd={"S -> E": "E / 3", "S -> I": "I / 3"},
    parameters={**SIR.parameters, "sigma": 1 / 3},
)

#: SIR in which immunity wanes after 1/omega days, for series that span years.
SIRS = SIR.extend(name="SIRS", flows={"R -> S": "omega * R"}, parameters={"omega": 1 / 180})

#: SIR in which the share `fatality` of infections end in death.
SIRD = SIR.extend(
    name="SIRD",
    compartments={"D": 0},
    flows={"I -> R": "(1 - fatality) * gamma * I", "I -> D": "fatality * gamma * I"},
    parameters={"fatality": 0.01},
)

BY_NAME = {"sir": SIR, "seir": SEIR, "sirs": SIRS, "sird": SIRD, "paper": PAPER}
