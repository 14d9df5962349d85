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
# # Beyond the paper: other filters and other models for Ontario
#
# The paper makes one choice of filter and one of model. Would another filter have given other
# results, and do Ontario's reports prefer another model? Every fit here has the anchored start.
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
population = 14_223_942
gamma = "1/14"  # the rate of recovery, per day
q_eps = 0.05  # the sd of a report, as a share of its mean
steps_per_day = 10
start_variance = {"S": 1e-10, "I": 1e-10, "R": 1e-10, "beta": 0.001}
priors = {
    "rho": "uniform(0, 1)",
    "q_xi": "uniform(0, 1)",
    "beta0": "uniform(0, 1)",
    "i0": "uniform(0, 1)",
}
filter = "ekf"  # or "ukf", "enkf" or "particle", which are much slower
seed = 0
anchor_prevalence = 0.001  # see the anchored start in 02_random
samples = 2000
refined_samples = 300
extra_priors = {
    "q_rho": "halfnormal(0.02)",
    "beta_days": "loguniform(3, 300)",
    "error_days": "loguniform(1, 100)",
    "q_eps": "loguniform(0.002, 0.2)",
}

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from paper import assumptions, measures, ontario, params, prose
from paper.anchor import anchored
from paper.output import letter_panels, save_figure, save_table, say

import sirlib
from sirlib import Drift, plots

model = anchored(
    assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors), anchor_prevalence
)
extra = params.changed(params.section("beyond.extra_priors"), extra_priors, "beyond.extra_priors")
reports = ontario.active_cases() / population
options = {"samples": samples, "seed": seed, "warn": False}

# %% [markdown]
# ## Four filters
#
# The extended Kalman filter (EKF) linearises the model. The unscented filter (UKF) pushes a few
# chosen points through it instead, and the ensemble filter (EnKF) random ones, but both still
# update as if the state were Gaussian. The particle filter approximates nothing, so its only error
# is Monte Carlo.
#
# Any of them can be given to `calibrate`. It is far quicker to fit with the EKF and then `refine`,
# which weights each sample $\Phi$ by $p_\text{other}(D \mid \Phi) / p_\text{EKF}(D \mid \Phi)$. The
# mean weight corrects the evidence.

# %%
by_filter = {"EKF": sirlib.calibrate(model, reports, **options)}
# With the usual 200 members, the EnKF's noise leaves about half of the samples, which is too few.
others = {"UKF": "ukf", "EnKF": sirlib.filters.Ensemble(members=300), "Particle": "particle"}
for label, other in others.items():
    by_filter[label] = by_filter["EKF"].refine(other, samples=refined_samples, warn=False)

rows = {
    label: {
        "log evidence": f"{fit.log_evidence:.2f} ± {fit.log_evidence_error:.2f}",
        **{name: f"{draws.mean():.4g} ± {draws.std():.2g}" for name, draws in fit.samples.items()},
        "effective samples": next((f"{n.facts['effective_size']:.0f}" for n in fit.notes), "all"),
    }
    for label, fit in by_filter.items()
}
save_table(pd.DataFrame(rows).T.rename_axis("filter"), "beyond/filters")

# %%
# All four run at the EKF's MAP, so that only the filter differs.
states = {
    label: fit.states("filtered", at=by_filter["EKF"].map) for label, fit in by_filter.items()
}
exact = states["Particle"].query("variable == 'Re'").set_index("date")
shifts = pd.DataFrame(
    {
        label: (measures.by_day(table)["Re"] - exact["mean"]) / exact["sd"]
        for label, table in states.items()
        if label != "Particle"
    }
)

figure, axes = plt.subplot_mosaic("AB;CC", figsize=(7, 4.8))
styles = {"EKF": "-", "UKF": "--", "EnKF": ":", "Particle": "-."}
colours = dict(zip(styles, ["#0072B2", "#E69F00", "#009E73", "black"], strict=True))
for label, fit in by_filter.items():
    line = {"color": colours[label], "linestyle": styles[label], "label": label}
    sns.ecdfplot(fit.samples["q_xi"].to_numpy(), **line, ax=axes["A"])
    if label in shifts:
        axes["B"].plot(shifts[label], **line, linewidth=0.8)
axes["A"].set(xlabel=plots.LABELS["q_xi"], ylabel="Posterior probability below")
axes["A"].locator_params(axis="x", nbins=4)
axes["A"].legend()
axes["B"].set(ylabel="$R_e$ less the particle filter's (sd)")
axes["B"].set_xticks(reports.index[::122], reports.index[::122].strftime("%b\n%Y"))
plots.states(states["Particle"], "Re", ax=axes["C"]).set_title("The particle filter", loc="left")
letter_panels(list(axes.values()))
save_figure(figure, "beyond/filters")

# %%
evidence = pd.Series({label: fit.log_evidence for label, fit in by_filter.items()})
means = pd.DataFrame({label: fit.samples.mean() for label, fit in by_filter.items()})
moved = ((means.max(axis=1) - means.min(axis=1)) / by_filter["EKF"].samples.std()).max()
typical = np.sqrt((shifts**2).mean())
say(
    f"""
The four log evidences lie within {np.ptp(evidence):.2f} of each other, and no posterior mean moves
by more than {moved:.2f} sd. The EKF's filtered $R_e$ differs from the particle filter's by
{typical["EKF"]:.2f} sd (root mean square), which includes the particle filter's own noise.
""",
    "**The choice of filter does not matter here**, so the paper was right to take the quickest."
    if np.ptp(evidence) < 1 and moved < 0.3
    else "**The choice of filter matters here.** Trust the particle filter most.",
)

# %% [markdown]
# ## Other models
#
# Each variant changes one assumption of the paper. $W$ is a Wiener process.
#
# - **Drifting $\rho$.** Testing changed during the year, so let $d\log\rho = q_\rho\,dW$.
# - **Mean-reverting $\beta$.** In place of a random walk,
#   $d\beta = (\bar\beta - \beta)\,dt/\tau_\beta + q_\xi\,dW$.
# - **Correlated noise.** A case stays in the count of active cases for many days, and so does an
#   error in it. A report is $\rho I (1 + e)$, where
#   $de = -e\,dt/\tau_e + q_\epsilon\sqrt{2/\tau_e}\,dW$.
#   The error $e$ has the same size as the paper's, but it lasts about $\tau_e$ days. White noise of
#   a twentieth of that size remains, since the particle filter needs some.
#
# Correlated noise might win only because it makes smaller steps from day to day. So we also fit
# both kinds of noise with their size $q_\epsilon$ estimated.

# %%
drifting_rho = model.extend(
    drifting={"rho": Drift("rho0", "q_rho", log=True)},
    parameters={"rho0": model.parameters["rho"], "q_rho": extra["q_rho"]},
)
reverting_beta = model.extend(
    drifting={"beta": replace(model.drifting["beta"], trend="(beta_mean - beta) / beta_days")},
    parameters={"beta_mean": model.parameters["beta0"], "beta_days": extra["beta_days"]},
)
error = Drift(0, "q_eps * sqrt(2 / error_days)", start_sd="q_eps", trend="-error / error_days")
correlated = model.extend(
    drifting={"error": error},
    observed={
        "cases": sirlib.Observation("rho * population * I * (1 + error)", noise="q_eps / 20")
    },
    parameters={"error_days": extra["error_days"]},
)
fitted_size = {"parameters": {"q_eps": extra["q_eps"]}}
variants = {
    "The paper's": model,
    "Drifting ρ": drifting_rho,
    "Mean-reverting β": reverting_beta,
    "Correlated noise": correlated,
    "White noise, size fitted": model.extend(**fitted_size),
    "Correlated noise, size fitted": correlated.extend(**fitted_size),
}
fits = {
    name: sirlib.calibrate(variant, reports, filter=filter, **options)
    for name, variant in variants.items()
}

ranking = sirlib.compare(fits)
paper = "The paper's"
gain = ranking["log_evidence"] - fits[paper].log_evidence
error = np.hypot(ranking["error"], fits[paper].log_evidence_error).where(gain.index != paper, 0)
shown = pd.DataFrame({"log evidence, less the paper's": gain, "its error": error}).round(2)
for name, fit in fits.items():
    added = fit.summary().loc[lambda table: table.index.isin(extra)]
    shown.loc[name, "new parameters, 90% intervals"] = "; ".join(
        f"{row.Index} {row.q05:.3g} to {row.q95:.3g}" for row in added.itertuples()
    )
    shown.loc[name, "misfit"] = "yes" if any("Misfit" in each for each in fit.warnings) else "no"
save_table(shown, "beyond/variants")

# %%
best = ranking.index[0]
smoothed = {name: fits[name].states() for name in dict.fromkeys([paper, best])}
curves = {name: measures.by_day(table)["Re"] for name, table in smoothed.items()}

figure, (gains, history) = plt.subplots(2, 1, figsize=(7, 5), height_ratios=[1, 1.3])
sns.barplot(x=gain, y=gain.index, color="0.6", ax=gains)
gains.bar_label(gains.containers[0], fmt="%+.1f", padding=3)
gains.axvline(0, color="black", linewidth=0.8)
gains.set(xlabel="Log evidence, less that of the paper's model", ylabel="")
gains.margins(x=0.12)
plots.states(smoothed[best], "Re", ax=history)
history.get_lines()[0].set_label(best)
history.plot(curves[paper], **plots.TRUTH, linewidth=0.9, label="The paper's model")
history.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1.06))
letter_panels([gains, history])
save_figure(figure, "beyond/variants")

# %%
verdicts = gain.map(prose.preference)
correlation = gain["Correlated noise, size fitted"] - gain["White noise, size fitted"]
change = (curves[best] - curves[paper]).abs()
say(f"""
We call a difference of {prose.DECISIVE} in the log evidence decisive. Against the paper's model:

- A drifting $\\rho$ scores {verdicts["Drifting ρ"]}.
- A mean-reverting $\\beta$ scores {verdicts["Mean-reverting β"]}.
- Correlated noise scores {verdicts["Correlated noise"]}.

With the size of the noise fitted in both, correlated against white noise scores
{prose.preference(correlation)}.

The best of these models is "{best}". Its smoothed $R_e$ differs from the paper's by
{change.median():.3f} on a typical day, and by {change.max():.2f} at most.

Evidence depends on the priors of the new parameters. A prior ten times as wide as it need be costs
a model about 2.3 log units, so a gap of that size says little.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/09_beyond_the_paper.py |
#   papermill --cwd notebooks -p gamma 0.1 - scratch/09_beyond_the_paper.ipynb
# ```
