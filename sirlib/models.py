"""Ready-made models."""

from sirlib.model import Drift, Model, Observation

#: Exactly the model of Robinson et al. Reports are active cases: shares of the population, or
#: numbers of people if `population` is fixed at its size.
PAPER = Model(
    name="SIR (paper)",
    compartments={"S": "1 - i0", "I": "i0", "R": 0},
    flows={"S -> I": "beta * S * I", "I -> R": "gamma * I"},
    drifting={"beta": Drift("beta0", "q_xi", start_sd="sqrt(1e-3)")},
    observed={"cases": Observation("rho * population * I", noise="q_eps")},
    derived={"Re": "beta * S / gamma"},
    start_sd={"S": 1e-5, "I": 1e-5, "R": 1e-5},
    parameters={
        **dict.fromkeys(["rho", "q_xi", "beta0", "i0"], "uniform(0, 1)"),
        **{"gamma": 1 / 14, "q_eps": 0.05, "population": 1},
    },
)
