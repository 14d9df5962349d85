# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The method from scratch
#
# Given a year of daily case reports, how fast was the disease spreading on each day? The method
# answers with two algorithms, one inside the other:
#
# 1. Given the static parameters, an **extended Kalman filter** follows the hidden epidemic from day
#    to day. Along the way it tells us how probable the reports were.
# 2. **Transitional MCMC** uses that probability to find out which static parameters are plausible.
#
# Each takes about thirty lines of NumPy. We write them here, and check each against sirlib.

# %% tags=["parameters"]
random = {
    "rho": 0.25,
    "i0": 0.001,
    "beta0": 0.12,
    "q_xi": 0.005,
    "noise_seed": 123,
}  # the true values behind the paper's first synthetic epidemic
simulation = {"gamma": "1/14", "q_eps": 0.05, "steps_per_day": 10}  # the truth
gamma = "1/14"  # the rate of recovery, per day
q_eps = 0.05  # the sd of a report, as a share of its mean
steps_per_day = 10
start_variance = {"S": 1e-10, "I": 1e-10, "R": 1e-10, "beta": 0.001}
seed = 0
samples = 500
runs = 20

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper import assumptions, panels, prose, synthetic
from paper.output import save_figure, say

import sirlib

flat = dict.fromkeys(["rho", "q_xi"], "uniform(0, 1)")  # the priors that our sampler will draw from
model = assumptions.model(gamma, q_eps, steps_per_day, start_variance, flat)
truth = synthetic.generate("random", **random, **simulation)
reports = truth["cases"].to_numpy()
true_values = {name: random[name] for name in ("rho", "q_xi", "beta0", "i0")}

# %% [markdown]
# ## The model
#
# The state is $x = (S, I, R, \beta)$: the shares of people who are susceptible, infectious and
# removed, and the infection rate. In a short step $\Delta t$ some people are infected, some
# recover, and $\beta$ takes a random step with variance $q_\xi^2 \Delta t$. Leaving that randomness
# aside, the step is the function $g$ below. The filter also needs its Jacobian,
# $A = \partial g / \partial x$.

# %%
gamma = model.parameters["gamma"]  # one over the days for which people are infectious
q_eps = model.parameters["q_eps"]  # the share by which a report is typically off
dt = 1 / steps_per_day


def g(x):
    S, I, _, beta = x
    infections, recoveries = beta * S * I, gamma * I
    return x + dt * np.array([-infections, infections - recoveries, recoveries, 0])


def jacobian(x):
    S, I, _, beta = x
    rates = [
        [-beta * I, -beta * S, 0, -S * I],
        [beta * I, beta * S - gamma, 0, S * I],
        [0, gamma, 0, 0],
        [0, 0, 0, 0],
    ]
    return np.eye(4) + dt * np.array(rates)


# %% [markdown]
# ## The filter
#
# We never see $x$, so we keep a Gaussian belief about it, with mean $x$ and covariance $P$. Two
# things happen to that belief.
#
# **Time passes.** The mean follows the model. The covariance follows the model's linearisation,
# which is what "extended" means, and it grows by the variance $Q$ of the random step:
#
# $$ x \leftarrow g(x), \qquad P \leftarrow A P A^\top + Q. $$


# %%
def predict(x, P, q_xi):
    A = jacobian(x)
    Q = np.diag([0, 0, 0, q_xi**2 * dt])
    return g(x), A @ P @ A.T + Q


# %% [markdown]
# **A report arrives.** It sees a share $\rho$ of the infectious, so we expect $Cx$, with
# $C = (0, \rho, 0, 0)$. The report $d$ differs from that by the *innovation* $v$. Its variance $s$
# has two parts, our doubt about the state and the noise of the report. The *Kalman gain* $K$ weighs
# one against the other:
#
# $$
# v = d - Cx, \qquad s = C P C^\top + (q_\epsilon\, Cx)^2, \qquad K = P C^\top / s,
# $$
#
# $$ x \leftarrow x + K v, \qquad P \leftarrow P - K C P. $$
#
# No report mentions $\beta$, and yet this corrects it. A higher $\beta$ would have produced a
# higher $I$, so `predict` has made the two correlated, and $K$ passes the surprise on.


# %%
def update(x, P, d, rho):
    C = np.array([0, rho, 0, 0])
    v = d - C @ x
    s = C @ P @ C + (q_eps * C @ x) ** 2
    K = P @ C / s
    log_probability = -0.5 * (np.log(2 * np.pi * s) + v**2 / s)
    return x + K * v, P - np.outer(K, C @ P), log_probability


# %% [markdown]
# The filter alternates the two. Before each report it had predicted a Gaussian for it, so the log
# probabilities of the reports add up to the log-likelihood of the static parameters.

# %%
variances = list(assumptions.variances(start_variance).values())  # of S, I, R and β on day 0


def kalman_filter(reports, rho, q_xi, beta0, i0):
    x = np.array([1 - i0, i0, 0, beta0])
    P = np.diag(variances)
    log_likelihood, means, sds = 0, [], []
    for d in reports:
        x, P, log_probability = update(x, P, d, rho)
        log_likelihood += log_probability
        means.append(x)
        sds.append(np.sqrt(np.diag(P)))
        for _ in range(steps_per_day):
            x, P = predict(x, P, q_xi)
    return log_likelihood, np.array(means), np.array(sds)


# %% [markdown]
# Let us run it with the true $q_\xi$, and with one ten times too small and one ten times too large.

# %%
figure, axes = plt.subplots(1, 3, figsize=(7, 2.6), sharey=True)
log_likelihoods = {}
for ax, q_xi in zip(axes, random["q_xi"] * np.array([0.1, 1, 10]), strict=True):
    score, means, sds = kalman_filter(reports, **true_values | {"q_xi": q_xi})
    log_likelihoods[q_xi] = score
    beta, reach = means[:, 3], 2 * sds[:, 3]
    ax.fill_between(truth.index, beta - reach, beta + reach, alpha=0.25, lw=0, label="Mean ± 2 sd")
    ax.plot(beta, linewidth=0.8, label="Filter")
    ax.plot(truth["beta"], **sirlib.plots.TRUTH, label="Truth")
    ax.set(title=f"$q_\\xi$ = {q_xi:g}\nlog-likelihood {score:.0f}", xlabel="Day")
axes[0].set_ylabel(r"$\beta$ (per day)")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
save_figure(figure, "from_scratch/filter")

# %%
likeliest = max(log_likelihoods, key=log_likelihoods.get)
say(
    "A small $q_\\xi$ makes the filter stubborn and late, and a large one makes it chase noise.",
    "With real data there would be no truth to compare them with, but there is the likelihood.",
    "It picks the right one from the reports alone."
    if likeliest == random["q_xi"]
    else f"**Here it picks {likeliest:g}, which is not the true value.**",
    "The paper's idea is to estimate the noise strength in this way, and not to tune it by hand.",
    prose.mismatch(model, simulation),
)

# %% [markdown]
# ### Is it the same as sirlib's filter?
#
# A fit with every parameter fixed has nothing to sample. It gives us the reports laid out on the
# model's grid, which is how `sirlib.ekf` takes them.

# %%
grid = sirlib.calibrate(model, reports, fixed=true_values, warn=False).grid
theirs = sirlib.ekf.run(model, grid, true_values)
score, means, sds = kalman_filter(reports, **true_values)

their_variances = np.diagonal(theirs.filtered_covariances[0], axis1=1, axis2=2)
np.testing.assert_allclose(score, theirs.log_likelihood[0], rtol=1e-10)
np.testing.assert_allclose(means, theirs.filtered_means[0], rtol=1e-8, atol=1e-12)
np.testing.assert_allclose(sds**2, their_variances, rtol=1e-8)
say(f"""
It is. Our log-likelihood is {score:.6f} and sirlib's is {theirs.log_likelihood[0]:.6f}, and the
means and variances agree on all {len(reports)} days.
""")

# %% [markdown]
# ## The sampler
#
# Now suppose that we know how the epidemic began, but neither $\rho$ nor $q_\xi$. With two unknowns
# we can draw everything that happens. Both get a flat prior on (0, 1).
#
# The sampler will ask for the likelihood tens of thousands of times. We have just seen that
# sirlib's filter is ours, and it is compiled, so we borrow it. It takes many points at once.

# %%
known = {"beta0": random["beta0"], "i0": random["i0"]}


def log_likelihood(points):
    """One value for each row (rho, q_xi). Outside the prior, a point is impossible."""
    rho, q_xi = points.T
    scores = sirlib.ekf.log_likelihood(model, grid, {"rho": rho, "q_xi": q_xi, **known})
    possible = ((points > 0) & (points < 1)).all(axis=1) & np.isfinite(scores)
    return np.where(possible, scores, -np.inf)


# %% [markdown]
# The posterior fills a tiny part of the prior's square, so hardly any draw from the prior lands in
# it. Transitional MCMC gets there gradually. It carries a cloud of *particles* through the
# densities
#
# $$ \text{prior} \times \text{likelihood}^{\,p}, $$
#
# from $p = 0$, the prior, to $p = 1$, the posterior. Each stage has four steps.
#
# **1. Choose the exponent.** Raising $p$ by $\Delta p$ gives each particle the weight
# $\text{likelihood}^{\Delta p}$. Too large a rise would put all the weight on one particle, so we
# find, by bisection, the rise at which the weights' standard deviation equals their mean.


# %%
def next_exponent(scores, exponent):
    def is_even_enough(candidate):
        weights = np.exp((candidate - exponent) * (scores - scores.max()))
        return weights.std() <= weights.mean()

    low, high = exponent, 1.0
    if is_even_enough(high):
        return high
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if is_even_enough(middle) else (low, middle)
    return high


# %% [markdown]
# **2. Weight** the particles. The mean weight is the factor by which the density's integral has
# changed, so the product of the mean weights over all stages is the evidence.
#
# **3. Resample** them in proportion to their weights. Poor particles vanish and good ones multiply.
# We choose them at evenly spaced places along the summed weights, which adds less noise than
# independent draws would.
#
# **4. Move** them, because many are now copies of each other. A Metropolis step proposes a random
# jump, and accepts it with a probability that leaves the stage's density unchanged. The cloud's own
# covariance tells us how far to jump, so there is nothing to tune.


# %%
def move(points, scores, exponent, rng, steps=15):
    covariance = np.cov(points.T)
    for _ in range(steps):
        proposals = points + rng.multivariate_normal([0, 0], covariance, len(points))
        proposed = log_likelihood(proposals)
        accepted = np.log(rng.random(len(points))) < exponent * (proposed - scores)
        points = np.where(accepted[:, None], proposals, points)
        scores = np.where(accepted, proposed, scores)
    return points, scores


def tmcmc(count, rng):
    points = rng.random((count, 2))  # draws from the prior
    scores = log_likelihood(points)
    exponent, log_evidence, clouds = 0.0, 0.0, {0.0: points}
    while exponent < 1:
        previous, exponent = exponent, next_exponent(scores, exponent)  # 1. choose
        weights = np.exp((exponent - previous) * (scores - scores.max()))  # 2. weight
        log_evidence += (exponent - previous) * scores.max() + np.log(weights.mean())
        places = (rng.random() + np.arange(count)) / count * weights.sum()
        chosen = np.searchsorted(weights.cumsum(), places)  # 3. resample
        points, scores = move(points[chosen], scores[chosen], exponent, rng)  # 4. move
        clouds[exponent] = points
    return clouds, log_evidence


rng = np.random.default_rng(seed)
clouds, log_evidence = tmcmc(samples, rng)
save_figure(panels.particle_stages(clouds, true_values), "from_scratch/particles")

# %% [markdown]
# Each panel is one stage, with the stage before it in grey. The axes are logarithmic, which is why
# the flat prior crowds into a corner. The first stages only discard what is absurd, and the cloud
# then closes in on the posterior.
#
# ### Is it right, and is it the same as sirlib's sampler?
#
# If two samplers disagreed, we would not know which to blame. With only two unknowns there is a
# judge: we can add up the posterior on a fine grid.


# %%
def summarise(points, weights, log_evidence):
    mean = np.average(points, axis=0, weights=weights)
    sd = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    return *mean, *sd, log_evidence


centre, spread = clouds[1.0].mean(axis=0), clouds[1.0].std(axis=0)
steps = np.linspace(-10, 10, 101)  # in standard deviations, 0.2 apart
nodes = centre + spread * np.array(np.meshgrid(steps, steps)).reshape(2, -1).T
scores = log_likelihood(nodes)
heights, cell = np.exp(scores - scores.max()), np.prod(0.2 * spread)
exact = summarise(nodes, heights, scores.max() + np.log(heights.sum() * cell))

# %% [markdown]
# A sampler can agree with the grid only to within its Monte Carlo error. sirlib reports its own,
# and we measure ours by running the sampler several times.

# %%
results = [tmcmc(samples, rng) for _ in range(runs)]
ours = np.array([summarise(clouds[1.0], None, log_evidence) for clouds, log_evidence in results])
our_errors = ours.std(axis=0, ddof=1) / np.sqrt(runs)

fit = sirlib.calibrate(model, reports, fixed=known, seed=seed, warn=False)
errors = fit.monte_carlo_errors()
theirs = summarise(fit.samples.to_numpy(), None, fit.log_evidence)
their_errors = [*errors["mean"], *errors["sd"], fit.log_evidence_error]

names = ["mean of ρ", "mean of q_ξ", "sd of ρ", "sd of q_ξ", "log evidence"]
check = pd.DataFrame({"grid": exact}, pd.Index(names, name="quantity"))
check["our gap"] = ours.mean(axis=0) - check["grid"]
check["in our standard errors"] = check["our gap"] / our_errors
check["sirlib's gap"] = np.subtract(theirs, exact)
check["in its standard errors"] = check["sirlib's gap"] / their_errors
check

# %%
our_gap, their_gap = check.filter(like="standard errors").abs().max()
say(
    f"Our largest gap is {our_gap:.1f} standard errors, and sirlib's is {their_gap:.1f}.",
    "Chance alone seldom gives three. **So both samplers are right, and they are the same.**"
    if max(our_gap, their_gap) < 3
    else "**Chance alone seldom gives three, so doubt the sampler that is further off than that.**",
)

# %% [markdown]
# ## What sirlib adds
#
# That is the whole method, and `sirlib/ekf.py` and `sirlib/tmcmc/` follow the same steps. The
# library goes further in three ways.
#
# - It derives $g$, $A$ and $C$ from a declaration of the model, and compiles the filter.
# - Its filter has safeguards for real counts, which can be zero, missing or wildly wrong.
# - Its sampler proposes from a mixture fitted to the cloud, and moves the particles until they have
#   forgotten where they stood. Random walks were enough here, but when $I_0$ is unknown too, the
#   posterior is a thin curved ridge that they explore slowly.
#
# The next notebooks use the library to reproduce the paper, beginning with `01_model`.

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/00_from_scratch.py |
#   papermill --cwd notebooks -p samples 300 - scratch/00_from_scratch.ipynb
# ```
