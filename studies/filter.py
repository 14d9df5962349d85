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
# # Is the extended Kalman filter good enough?
#
# There are two ways for it not to be. Its linearisation may misstate the model, which a particle
# filter can reveal. Or the model may misstate the data, which shows in the innovations.
#
# We make three fits with a free start: case 1, Ontario with the paper's 5% noise, and Ontario with
# that noise, $q_\epsilon$, estimated under a flat prior on (0, 1).
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
samples = 4000
seed = 0
particles = 500
repeats = 8
draws = 24
lags = 21

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper import ontario, synthetic
from paper.output import letter_panels, save_figure, save_table, say
from scipy import stats
from validation.filter_check import compare

import sirlib
from sirlib import plots
from sirlib.inference.diagnostics import autocorrelation

shares = ontario.active_cases() / ontario.POPULATION
problems = {
    "Case 1": (synthetic.generate("random")["cases"], {}),
    "Ontario, 5% noise": (shares, {}),
    "Ontario, noise fitted": (shares, {"q_eps": "uniform(0, 1)"}),
}
options = {"samples": samples, "seed": seed, "progress": False, "warn": False}
fits = {
    name: sirlib.calibrate(sirlib.models.PAPER, reports, priors=priors, **options)
    for name, (reports, priors) in problems.items()
}

# %% [markdown]
# ## Against the particle filter
#
# sirlib's particle filter pushes samples through the nonlinear model and weights them by the exact
# density of each report, so its only error is Monte Carlo. We repeat it at the MAP to measure that
# error, and run it once at each of several posterior draws. A constant gap between the two
# log-likelihoods would shift the evidence and leave the posterior alone. Only a gap that varies
# over the draws, by more than it does over the repeats, would distort it. A *shift* is the
# difference of the two filtered means, in the particle filter's standard deviations.

# %%
checks = {name: compare(fit, particles, repeats, draws, seed) for name, fit in fits.items()}
agreement = pd.DataFrame({name: check.summary() for name, check in checks.items()})
save_table(agreement.rename_axis("measure"), "studies/filter_particles")

# %%
months = shares.index[::122]
figure, axes = plt.subplots(3, 3, figsize=(7, 6.2), sharey="row")
for (history, shift, score), (name, check) in zip(axes.T, checks.items(), strict=True):
    history.plot(check.ekf_means["Re"], **plots.ESTIMATE, label="EKF")
    history.plot(check.particle_means["Re"], **plots.TRUTH, linewidth=0.7, label="Particle filter")
    history.set_title(name)
    shift.axhline(0, color="black", linestyle=":", linewidth=0.8)
    shift.plot(check.shifts["Re"], color="0.15", linewidth=0.7)
    shift.set_title("EKF − particle")
    for ax in (history, shift):
        ax.set_xlabel("Day" if name == "Case 1" else "")
        if name != "Case 1":
            ax.set_xticks(months, months.strftime("%b\n%Y"))
    lost = check.draws["EKF"] - check.ekf_log_likelihood
    gaps = check.ekf_log_likelihood - check.particle_log_likelihoods
    score.axhline(0, color="black", linestyle=":", linewidth=0.8)
    score.plot(
        lost, check.draws["EKF"] - check.draws["particle"], "ko", ms=3, label="Posterior draws"
    )
    score.plot(0 * gaps, gaps, "x", color=plots.MAP["color"], ms=5, label="Repeats at the MAP")
    score.set(title="Log-likelihood", xlabel="EKF, relative to the MAP")
    score.margins(x=0.08)
labels = ["Filtered $R_e$", "Shift of $R_e$ (sd)", "Gap, EKF − particle"]
for ax, label in zip(axes[:, 0], labels, strict=True):
    ax.set_ylabel(label)
handles = [handle for ax in axes[:, 0] for handle in ax.get_legend_handles_labels()[0]]
figure.legend(handles=handles, loc="outside upper center", ncols=4)
letter_panels(axes)
save_figure(figure, "studies/filter_particles")

# %%
say(
    "\n\n".join(
        f"**{name}.** The EKF's log-likelihood differs by {row['EKF − particle']:+.1f}, where the "
        f"particle filter's own sd is {row['sd over repeats']:.2f}. Over the posterior the gap has "
        "an sd of "
        f"{row['sd of gap over draws']:.2f}. $R_e$ is shifted by {row['Re shift (rms)']:.2f} "
        "sd (rms)."
        for name, row in agreement.items()
    )
)

# %% [markdown]
# ## Innovations
#
# A standardised innovation is a report's one-step prediction error over its predicted standard
# deviation. Under the true model they are independent standard normals. Grey bands hold 95% of what
# that would give.

# %%
innovations = {name: fit.innovations()["cases"] for name, fit in fits.items()}
figure, axes = plt.subplots(2, 3, figsize=(7, 4.2), sharey="row")
for (series, memory), (name, scores) in zip(axes.T, innovations.items(), strict=True):
    series.axhspan(-1.96, 1.96, color="0.88", linewidth=0)
    series.plot(scores, ".", markersize=2.5)
    series.set(title=name, xlabel="Day" if name == "Case 1" else "")
    if name != "Case 1":
        series.set_xticks(months, months.strftime("%b\n%Y"))
    memory.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(len(scores)), color="0.88", linewidth=0)
    memory.bar(np.arange(1, lags + 1), autocorrelation(scores.to_numpy(), lags), width=0.6)
    memory.set(xlabel="Lag (days)", xticks=[1, *range(7, lags + 1, 7)])
axes[0, 0].set_ylabel("Standardised innovation")
axes[1, 0].set_ylabel("Autocorrelation")
letter_panels(axes)
save_figure(figure, "studies/filter_innovations")

# %%
rows = {}
for name, fit in fits.items():
    scores, values = innovations[name].to_numpy(), fit.samples.median().to_dict() | fit.fixed
    rows[name] = {
        "q_ε (median)": values["q_eps"],
        "q_ξ (median)": values["q_xi"],
        **{f"ρ {level:.0%}": fit.samples["rho"].quantile(level) for level in (0.05, 0.5, 0.95)},
        "log evidence": fit.log_evidence,
        "innovations: rms": np.sqrt(np.mean(scores**2)),
        "innovations: excess kurtosis": stats.kurtosis(scores),
        **{f"autocorrelation, lag {lag}": autocorrelation(scores, lag)[-1] for lag in (1, 7)},
        "warnings of misfit": sum("Misfit" in warning for warning in fit.warnings),
    }
misfit = pd.DataFrame(rows)
save_table(misfit.rename_axis("measure"), "studies/filter_innovations")

# %%
fixed, fitted = misfit["Ontario, 5% noise"], misfit["Ontario, noise fitted"]
say(f"""
In case 1 the innovations have a root mean square of {misfit.loc["innovations: rms", "Case 1"]:.2f}.
On Ontario with 5% noise it is {fixed["innovations: rms"]:.2f}, with an autocorrelation of
{fixed["autocorrelation, lag 1"]:.2f} at one day. Estimated, the noise is
{fitted["q_ε (median)"]:.2%}, and the log evidence rises by
{fitted["log evidence"] - fixed["log evidence"]:.0f}. The innovations then have a root mean square
of {fitted["innovations: rms"]:.2f}, but an autocorrelation of
{fitted["autocorrelation, lag 7"]:.2f} at seven days: the model has no weekly rhythm of reporting.
With less noise to blame, $\\beta$ has to follow the reports more closely, and $q_\\xi$ goes from
{fixed["q_ξ (median)"]:.3f} to {fitted["q_ξ (median)"]:.3f}.
""")

# %%
fits["Ontario, noise fitted"]

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/filter.py |
#   papermill --cwd studies -p samples 1000 - scratch/filter.ipynb
# ```
