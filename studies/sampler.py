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
# # Does the sampler find the posterior?
#
# Every result rests on Transitional MCMC, so we test it where the answer is known: on the two
# hardest epidemics that we have, against quadrature. `sampler_targets` tests it on closed forms.
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
samples = 8000
seeds = 10
quadrature_slices = 80
quadrature_nodes = 18
efficiency_particles = [250, 750]
efficiency_seeds = 4

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper import ontario
from paper.output import letter_panels, save_figure, save_table, say
from validation import quadrature, repeats

import sirlib
from sirlib import plots

# %% [markdown]
# ## The ridge
#
# With a free start the reports fix $\rho I_0$ but hardly $\rho$. On Ontario the posterior is a thin
# curved ridge with a long tail. An epidemic that dies out early is harder: it never depletes its
# susceptibles, so $\rho$ ranges over decades, and as $I_0$ nears 1 the ridge opens into a funnel in
# $\beta_0$ and $q_\xi$. The reference is quadrature in four dimensions, which shares only the
# likelihood with the sampler.

# %%
fading = {"rho": 0.25, "q_xi": 0.002, "beta0": 0.04, "i0": 0.001}
data = {
    "Ontario": ontario.active_cases() / ontario.POPULATION,
    "Dies out": sirlib.simulate(sirlib.models.PAPER, fading, days=60, seed=0)["cases"],
}
exact = {
    name: quadrature.integrate(reports, quadrature_slices, quadrature_nodes)
    for name, reports in data.items()
}
reference = {
    name: {f"ρ {level:.0%}": answer.quantile(level) for level in (0.05, 0.5, 0.95)}
    | {"log evidence": f"{answer.log_evidence:.2f}"}
    for name, answer in exact.items()
}
reference = pd.DataFrame.from_dict(reference, orient="index").rename_axis("data")
save_table(reference, "studies/sampler_quadrature")

# %%
fits = {name: repeats.fits(reports, samples, seeds) for name, reports in data.items()}
ridge = pd.concat(
    {name: repeats.on_ridge(fits[name], exact[name]) for name in data}, names=["data"]
)
save_table(ridge, "studies/sampler_ridge")

# %%
sentences = []
for name, runs in ridge.groupby("data", sort=False):
    worst, typical = runs.abs().max(), runs.apply(repeats.rms)
    sentences.append(f"""
**{name}.** In the worst of {seeds} seeds the median of $\\rho$ is off by
{worst["median error (%)"]:.1f}%, its 95% point by {worst["95% point error (%)"]:.1f}% and the log
evidence by {worst["log evidence error"]:.3f}. The root mean square errors are
{typical["median error (%)"]:.1f}%, {typical["95% point error (%)"]:.1f}% and
{typical["log evidence error"]:.3f}, where the fits report {typical["median s.e. (%)"]:.1f}%,
{typical["95% point s.e. (%)"]:.1f}% and {typical["log evidence s.e."]:.3f}.
""")
say("".join(sentences))

# %% [markdown]
# ## What the moves are worth
#
# Most moves propose afresh from a mixture fitted to the particles. We switch those off and leave
# the random walks, in the same logit coordinates and under the same stopping rule. Cost is counted
# in likelihood evaluations, which unlike seconds do not depend on the machine. The distribution
# error is the largest gap between the sampled and the exact distribution function of $\rho$. Fresh
# proposals also allow bridge sampling of the evidence, so that gain is counted as theirs.
# Points in the figure are labelled with their number of particles.

# %%
moves = {"Mixture and walks": False, "Random walks only": True}
rows = {
    (name, label, count): repeats.efficiency(reports, exact[name], count, efficiency_seeds, walks)
    for name, reports in data.items()
    for label, walks in moves.items()
    for count in efficiency_particles
}
for name in data:
    rows[name, "Mixture and walks", samples] = repeats.efficiency_of(fits[name], exact[name])
costs = pd.DataFrame(rows).T.rename_axis(["data", "moves", "particles"]).sort_index()
save_table(costs, "studies/sampler_efficiency")

# %%
figure, axes = plt.subplots(2, 3, figsize=(7, 4.8))
for (shape, *errors), name in zip(axes, data, strict=True):
    for fit in fits[name]:
        drawn = np.searchsorted(np.sort(fit.samples["rho"]), exact[name].rho) / samples
        (line,) = shape.plot(exact[name].rho, 1 - drawn, color="0.6", linewidth=0.6)
    line.set_label(f"{seeds} seeds")
    shape.plot(exact[name].rho, 1 - exact[name].cdf, "k--", linewidth=0.9, label="Quadrature")
    shape.set(xscale="log", yscale="log", xlim=(exact[name].quantile(1e-4), 1), ylim=(3e-3, 1.2))
    shape.set(title=name, xlabel=r"$\rho$", ylabel=r"Probability of a larger $\rho$")
    for ax, measure in zip(errors, ["distribution error", "log evidence error"], strict=True):
        for label, style, marker in zip(moves, (plots.ESTIMATE, plots.TRUTH), "os", strict=True):
            runs = costs.loc[name].loc[label]
            ax.loglog(runs["evaluations"], runs[measure], **style, marker=marker, ms=4, label=label)
            for count, point in runs[["evaluations", measure]].iterrows():
                side = "right" if count == runs.index[0] else "left"  # the first two lie close
                ax.annotate(count, point, (0, 4), textcoords="offset points", size=6, ha=side)
        ax.set(title=name, xlabel="Likelihood evaluations", ylabel=f"{measure.capitalize()} (rms)")
        ax.set(xlim=(1e4, 2e6), ylim=(1e-3, 2))
handles = [handle for ax in axes[0, :2] for handle in ax.get_legend_handles_labels()[0]]
figure.legend(handles=handles, loc="outside upper center", ncols=4)
letter_panels(axes)
save_figure(figure, "studies/sampler")

# %%
ours = costs.xs(("Mixture and walks", samples), level=["moves", "particles"])
walks = costs.xs(("Random walks only", max(efficiency_particles)), level=["moves", "particles"])
say(
    "\n\n".join(
        f"**{name}.** Random walks alone with {max(efficiency_particles):,} particles take "
        f"{ratio['evaluations']:.1f} times the evaluations of the usual moves with {samples:,}. "
        f"Their distribution error is {ratio['distribution error']:.1f} times as large, and their "
        f"evidence error {ratio['log evidence error']:.1f} times."
        for name, ratio in (walks / ours).iterrows()
    )
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/sampler.py |
#   papermill --cwd studies -p seeds 3 - scratch/sampler.ipynb
# ```
