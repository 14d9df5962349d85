# The slower studies: `make studies`. docs/validation.md and docs/forecasts.md describe them.
# Each runs with its notebook's defaults. To try others: python -m paper.run NOTEBOOK --set NAME=VALUE

stages:
  smoother:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_smoother
    deps:
      - notebooks/study_smoother.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    params: [random, seasonal, lockdown]
    outs:
      - figures/studies/smoother.png: &tracked {cache: false}  # by git
      - figures/tables/studies/smoother.csv: *tracked
      - figures/tables/studies/smoother.md: *tracked
      - figures/tables/studies/smoother.tex: *tracked

  identifiability:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_identifiability
    deps:
      - notebooks/study_identifiability.py
      - notebooks/validation
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [random, ontario]
    outs:
      - figures/studies/identifiability.png: *tracked
      - figures/tables/studies/identifiability.csv: *tracked
      - figures/tables/studies/identifiability.md: *tracked
      - figures/tables/studies/identifiability.tex: *tracked
      - figures/tables/studies/identifiability_profile.csv: *tracked
      - figures/tables/studies/identifiability_profile.md: *tracked
      - figures/tables/studies/identifiability_profile.tex: *tracked

  sampler:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_sampler
    deps:
      - notebooks/study_sampler.py
      - notebooks/validation
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [ontario]
    outs:
      - figures/studies/sampler.png: *tracked
      - figures/tables/studies/sampler_targets.csv: *tracked
      - figures/tables/studies/sampler_targets.md: *tracked
      - figures/tables/studies/sampler_targets.tex: *tracked
      - figures/tables/studies/sampler_quadrature.csv: *tracked
      - figures/tables/studies/sampler_quadrature.md: *tracked
      - figures/tables/studies/sampler_quadrature.tex: *tracked
      - figures/tables/studies/sampler_ridge.csv: *tracked
      - figures/tables/studies/sampler_ridge.md: *tracked
      - figures/tables/studies/sampler_ridge.tex: *tracked
      - figures/tables/studies/sampler_efficiency.csv: *tracked
      - figures/tables/studies/sampler_efficiency.md: *tracked
      - figures/tables/studies/sampler_efficiency.tex: *tracked

  calibration:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_calibration
    deps:
      - notebooks/study_calibration.py
      - notebooks/validation
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    outs:
      - figures/studies/calibration.png: *tracked
      - figures/tables/studies/calibration.csv: *tracked
      - figures/tables/studies/calibration.md: *tracked
      - figures/tables/studies/calibration.tex: *tracked
      - figures/tables/studies/calibration_groups.csv: *tracked
      - figures/tables/studies/calibration_groups.md: *tracked
      - figures/tables/studies/calibration_groups.tex: *tracked
      - figures/tables/studies/calibration_warnings.csv: *tracked
      - figures/tables/studies/calibration_warnings.md: *tracked
      - figures/tables/studies/calibration_warnings.tex: *tracked

  filter:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_filter
    deps:
      - notebooks/study_filter.py
      - notebooks/validation
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [random, ontario]
    outs:
      - figures/studies/filter_particles.png: *tracked
      - figures/studies/filter_innovations.png: *tracked
      - figures/tables/studies/filter_particles.csv: *tracked
      - figures/tables/studies/filter_particles.md: *tracked
      - figures/tables/studies/filter_particles.tex: *tracked
      - figures/tables/studies/filter_innovations.csv: *tracked
      - figures/tables/studies/filter_innovations.md: *tracked
      - figures/tables/studies/filter_innovations.tex: *tracked

  own_model:
    wdir: ..
    cmd: cd notebooks && python -m paper.run your_own_model
    deps:
      - notebooks/your_own_model.py
      - sirlib/comparison.py
      - notebooks/trials/accuracy.py
      - notebooks/trials/parallel.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [random, ontario]
    outs:
      - figures/studies/own_model.png: *tracked
      - figures/tables/studies/evidence.csv: *tracked
      - figures/tables/studies/evidence.md: *tracked
      - figures/tables/studies/evidence.tex: *tracked
      - figures/tables/studies/evidence_picks.csv: *tracked
      - figures/tables/studies/evidence_picks.md: *tracked
      - figures/tables/studies/evidence_picks.tex: *tracked
      - figures/tables/studies/surveys.csv: *tracked
      - figures/tables/studies/surveys.md: *tracked
      - figures/tables/studies/surveys.tex: *tracked

  counts:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_counts
    deps:
      - notebooks/study_counts.py
      - sirlib/cases.py
      - sirlib/cleaning.py
      - notebooks/trials/accuracy.py
      - notebooks/trials/cori.py
      - notebooks/trials/epidemics.py
      - notebooks/trials/parallel.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
    outs:
      - figures/studies/counts.png: *tracked
      - figures/tables/studies/counts_coverage.csv: *tracked
      - figures/tables/studies/counts_coverage.md: *tracked
      - figures/tables/studies/counts_coverage.tex: *tracked
      - figures/tables/studies/counts_seir.csv: *tracked
      - figures/tables/studies/counts_seir.md: *tracked
      - figures/tables/studies/counts_seir.tex: *tracked

  agencies:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_agencies
    deps:
      - notebooks/study_agencies.py
      - sirlib/cases.py
      - sirlib/cleaning.py
      - notebooks/trials/accuracy.py
      - notebooks/trials/agencies.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - sirlib/reading
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [ontario]
    outs:
      - figures/studies/agencies.png: *tracked
      - figures/tables/studies/italy.csv: *tracked
      - figures/tables/studies/italy.md: *tracked
      - figures/tables/studies/italy.tex: *tracked
      - figures/tables/studies/italy_crossings.csv: *tracked
      - figures/tables/studies/italy_crossings.md: *tracked
      - figures/tables/studies/italy_crossings.tex: *tracked

  forecasts:
    wdir: ..
    cmd: cd notebooks && python -m paper.run study_forecasts
    deps:
      - notebooks/study_forecasts.py
      - sirlib/backtesting.py
      - sirlib/batch.py
      - sirlib/cases.py
      - sirlib/cleaning.py
      - sirlib/scores.py
      - notebooks/trials/agencies.py
      - notebooks/trials/forecasting.py
      - notebooks/trials/parallel.py
      - data/fingerprints/model_code
      - data/fingerprints/fitting_code
      - data/fingerprints/drawing_code
      - sirlib/reading
      - data/raw/covidtesting.csv
      - notebooks/paper/ontario.py
    params: [ontario]
    outs:
      - figures/studies/forecasts.png: *tracked
      - figures/tables/studies/forecast_ladder.csv: *tracked
      - figures/tables/studies/forecast_ladder.md: *tracked
      - figures/tables/studies/forecast_ladder.tex: *tracked
      - figures/tables/studies/forecast_held_out.csv: *tracked
      - figures/tables/studies/forecast_held_out.md: *tracked
      - figures/tables/studies/forecast_held_out.tex: *tracked
      - figures/tables/studies/forecast_scores.csv: *tracked
      - figures/tables/studies/forecast_scores.md: *tracked
      - figures/tables/studies/forecast_scores.tex: *tracked
