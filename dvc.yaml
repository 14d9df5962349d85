# The paper's figures and tables. docs/reproduction.md explains how to run and change this.
# Stages stand in an order that they can run in, and those that need Ontario's data have "ontario"
# in their names: `make figures` relies on both when the data cannot be had.

stages:
  # Each source file is listed once, in one of these three stages. Later ones depend on a
  # list through its fingerprint. First, what simulation needs.
  model_code:
    cmd: cd notebooks && python -m paper.fingerprint model_code
    deps:
      - sirlib/dynamics.py
      - sirlib/errors.py
      - sirlib/expressions.py
      - sirlib/grid.py
      - sirlib/model.py
      - sirlib/models.py
      - sirlib/simulation.py
      - sirlib/weekdays.py
      - notebooks/paper/params.py
      - notebooks/paper/paths.py
      - notebooks/paper/synthetic.py
    outs:
      - data/fingerprints/model_code

  # What a fit needs besides.
  fitting_code:
    cmd: cd notebooks && python -m paper.fingerprint fitting_code
    deps:
      - sirlib/calibration.py
      - sirlib/coordinates.py
      - sirlib/diagnostics.py
      - sirlib/ekf.py
      - sirlib/files.py
      - sirlib/fit.py
      - sirlib/kernel
      - sirlib/mixture.py
      - sirlib/priors.py
      - sirlib/progress.py
      - sirlib/storage.py
      - sirlib/tmcmc.py
      - notebooks/paper/analyses.py
      - notebooks/paper/anchor.py
      - notebooks/paper/fits.py
    outs:
      - data/fingerprints/fitting_code

  # What only the notebooks need. A change here refits nothing.
  drawing_code:
    cmd: cd notebooks && python -m paper.fingerprint drawing_code
    deps:
      - sirlib/plots.py
      - sirlib/smoother.py
      - sirlib/states.py
      - sirlib/style.mplstyle
      - notebooks/paper/diagrams.py
      - notebooks/paper/displays.py
      - notebooks/paper/measures.py
      - notebooks/paper/output.py
      - notebooks/paper/panels.py
      - notebooks/paper/results.py
      - notebooks/paper/run.py
      - notebooks/paper/tables.py
    outs:
      - data/fingerprints/drawing_code

  download_ontario:
    cmd: cd notebooks && python -m paper.download
    deps:
      - data/sources.yaml
      - notebooks/paper/download.py
    outs:
      # Verified copies stay, so a forced run needs no network.
      - data/raw/covidtesting.csv: {persist: true}
      - data/raw/re_estimates_on.dat: {persist: true}

  fit:
    # For each, the section of params.yaml that its reports come from.
    foreach:
      random: random
      ablation_noise: random
      ablation_reporting: random
      ablation_start: random
      seasonal: seasonal
      lockdown: lockdown
    do:
      cmd: cd notebooks && python -m paper.fits ${key}
      deps:
        - data/fingerprints/model_code
        - data/fingerprints/fitting_code
      params:
        - fitting
        - ${item}
        - ${key}
      outs:
        - data/fits/${key}

  fit_ontario:
    cmd: cd notebooks && python -m paper.fits ontario
    deps:
      - data/raw/covidtesting.csv
      - data/sources.yaml
      - notebooks/paper/download.py
      - notebooks/paper/ontario.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
    params: [fitting, ontario]
    outs:
      - data/fits/ontario

  model:
    cmd: cd notebooks && python -m paper.run 01_model random=random seasonal=seasonal lockdown=lockdown
    deps:
      - notebooks/01_model.py
      - data/fingerprints/model_code
      - data/fingerprints/drawing_code
    params: [random, seasonal, lockdown]
    outs:
      - figures/fig01_compartments.png: &tracked {cache: false}  # by git
      - figures/fig01_compartments.pdf
      - figures/fig02_grids.png: *tracked
      - figures/fig02_grids.pdf
      - figures/fig03_synthetic_cases.png: *tracked
      - figures/fig03_synthetic_cases.pdf
      - figures/tables/table1_priors.csv: *tracked
      - figures/tables/table1_priors.md: *tracked
      - figures/tables/table1_priors.tex: *tracked

  random:
    cmd: cd notebooks && python -m paper.run 02_random fitting random forecast --set use_saved_fits=true
    deps:
      - notebooks/02_random.py
      - data/fits/random
      - data/paper_values.yaml
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, random, forecast]
    outs:
      - figures/fig04_random_posterior.png: *tracked
      - figures/fig04_random_posterior.pdf
      - figures/fig05_random_states.png: *tracked
      - figures/fig05_random_states.pdf
      - figures/fig06_random_forecast.png: *tracked
      - figures/fig06_random_forecast.pdf
      - figures/tables/table2_random.csv: *tracked
      - figures/tables/table2_random.md: *tracked
      - figures/tables/table2_random.tex: *tracked
      - figures/results/random.json: *tracked

  ablation_noise:
    cmd: cd notebooks && python -m paper.run 03_ablation_noise fitting ablation_noise random=random --set use_saved_fits=true
    deps:
      - notebooks/03_ablation_noise.py
      - data/fits/ablation_noise
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, random, ablation_noise]
    outs:
      - figures/fig07_ablation_noise.png: *tracked
      - figures/fig07_ablation_noise.pdf
      - figures/results/ablation_noise.json: *tracked

  ablation_reporting:
    cmd: cd notebooks && python -m paper.run 04_ablation_reporting fitting ablation_reporting random=random --set use_saved_fits=true
    deps:
      - notebooks/04_ablation_reporting.py
      - data/fits/ablation_reporting
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, random, ablation_reporting]
    outs:
      - figures/fig08_ablation_reporting.png: *tracked
      - figures/fig08_ablation_reporting.pdf
      - figures/results/ablation_reporting.json: *tracked

  ablation_start:
    cmd: cd notebooks && python -m paper.run 05_ablation_start fitting ablation_start random=random --set use_saved_fits=true
    deps:
      - notebooks/05_ablation_start.py
      - data/fits/ablation_start
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, random, ablation_start]
    outs:
      - figures/fig09_ablation_start.png: *tracked
      - figures/fig09_ablation_start.pdf
      - figures/results/ablation_start.json: *tracked

  seasonal:
    cmd: cd notebooks && python -m paper.run 06_seasonal fitting seasonal --set use_saved_fits=true
    deps:
      - notebooks/06_seasonal.py
      - data/fits/seasonal
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, seasonal]
    outs:
      - figures/fig10_seasonal_posterior.png: *tracked
      - figures/fig10_seasonal_posterior.pdf
      - figures/fig11_seasonal_states.png: *tracked
      - figures/fig11_seasonal_states.pdf
      - figures/tables/table3_seasonal.csv: *tracked
      - figures/tables/table3_seasonal.md: *tracked
      - figures/tables/table3_seasonal.tex: *tracked
      - figures/results/seasonal.json: *tracked

  lockdown:
    cmd: cd notebooks && python -m paper.run 07_lockdown fitting lockdown --set use_saved_fits=true
    deps:
      - notebooks/07_lockdown.py
      - data/fits/lockdown
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, lockdown]
    outs:
      - figures/fig12_lockdown_posterior.png: *tracked
      - figures/fig12_lockdown_posterior.pdf
      - figures/fig13_lockdown_states.png: *tracked
      - figures/fig13_lockdown_states.pdf
      - figures/tables/table4_lockdown.csv: *tracked
      - figures/tables/table4_lockdown.md: *tracked
      - figures/tables/table4_lockdown.tex: *tracked
      - figures/results/lockdown.json: *tracked

  ontario:
    cmd: cd notebooks && python -m paper.run 08_ontario fitting ontario forecast ontario_forecast --set use_saved_fits=true
    deps:
      - notebooks/08_ontario.py
      - data/fits/ontario
      - data/raw/covidtesting.csv
      - data/raw/re_estimates_on.dat
      - data/sources.yaml
      - notebooks/paper/download.py
      - notebooks/paper/ontario.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [fitting, ontario, forecast, ontario_forecast]
    outs:
      - figures/fig14_ontario_data.png: *tracked
      - figures/fig14_ontario_data.pdf
      - figures/fig15_ontario_posterior.png: *tracked
      - figures/fig15_ontario_posterior.pdf
      - figures/fig16_ontario_states.png: *tracked
      - figures/fig16_ontario_states.pdf
      - figures/fig17_ontario_forecasts.png: *tracked
      - figures/fig17_ontario_forecasts.pdf
      - figures/results/ontario.json: *tracked

  comparison:
    cmd: cd notebooks && python -m paper.comparison
    deps:
      - data/paper_values.yaml
      - figures/results/random.json
      - figures/results/ablation_noise.json
      - figures/results/ablation_reporting.json
      - figures/results/ablation_start.json
      - figures/results/seasonal.json
      - figures/results/lockdown.json
      - figures/results/ontario.json
      - notebooks/paper/claims.py
      - notebooks/paper/comparison.py
      - notebooks/paper/params.py
      - notebooks/paper/paths.py
      - notebooks/paper/results.py
      - notebooks/paper/tables.py
      - notebooks/paper/verdicts.py
    outs:
      - figures/tables/posteriors.csv: *tracked
      - figures/tables/posteriors.md: *tracked
      - figures/tables/posteriors.tex: *tracked
      - figures/tables/paper_against_ours.csv: *tracked
      - figures/tables/paper_against_ours.md: *tracked
      - figures/tables/paper_against_ours.tex: *tracked
    metrics:
      - figures/metrics.json: *tracked
