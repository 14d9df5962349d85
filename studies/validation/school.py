"""The boarding school's log-likelihood by a plain bootstrap filter, which uses nothing of sirlib.

Run `python -m validation.school FILE` in `studies/`, with a CSV file that has the column `in_bed`
for days 1 to 14. It takes about five minutes.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special, stats

_BETA, _MU, _RECOVERY, _RHO = 3.56547, 1.84968, 512 / 1540, 0.90089
_BOYS, _STEPS = 763, 12


def log_likelihood(in_bed: np.ndarray, particles: int, seed: int) -> float:
    """One estimate, with Euler-binomial steps from one infected boy."""
    rng, total = np.random.default_rng(seed), 0.0
    state = np.repeat([[_BOYS - 1], [1], [0]], particles, axis=1)  # susceptible, infected, in bed
    for report in in_bed:
        for _ in range(_STEPS):
            rates = _BETA * state[1] / _BOYS, _MU, _RECOVERY
            pairs = zip(state, rates, strict=True)
            leaving = np.array([rng.binomial(n, -np.expm1(-rate / _STEPS)) for n, rate in pairs])
            state -= leaving
            state[1:] += leaving[:-1]
        weights = stats.poisson.pmf(report, _RHO * state[2] + 1e-6)
        total += np.log(weights.mean())
        state = state[:, rng.choice(particles, particles, p=weights / weights.sum())]
    return float(total)


if __name__ == "__main__":
    reports = pd.read_csv(sys.argv[1])["in_bed"].to_numpy()
    scores = np.array([log_likelihood(reports, 10**6, seed) for seed in range(100, 116)])
    mean = special.logsumexp(scores) - np.log(len(scores))
    print(f"{mean:.2f} ± {stats.sem(np.exp(scores - mean)):.2f}")
