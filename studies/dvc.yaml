# Our own checks of the method, and the readable copies of the three notebooks for users.
# `make studies` runs them with their defaults, and skips any whose published data cannot be had.
# Each lists exactly the code that it imports, and a test says when a list is wrong.

stages:
  data:
    foreach:
      - cases_by_status_and_phu.csv
      - dpc-covid19-ita-andamento-nazionale.csv
      - austria_CovidFaelle_Timeline.csv
      - time_series_covid19_confirmed_global.csv
      - cdc_ILINet.csv
      - influenza_england_1978_school.csv
      - gostic_seir.csv
      - rki_nowcast.csv
      - germany_admissions_triangle.csv
      - hubs/flusight/series.csv.gz
      - hubs/flusight/truth.csv
      - hubs/flusight/scores.csv.gz
      - hubs/flusight/populations.csv
      - hubs/eurocovid/series.csv.gz
      - hubs/eurocovid/truth.csv
      - hubs/eurocovid/scores.csv.gz
      - hubs/eurocovid/populations.csv
      - hubs/uscovid/series.csv.gz
      - hubs/uscovid/truth.csv
      - hubs/uscovid/scores.csv.gz
      - hubs/uscovid/populations.csv
    do:
      wdir: ..
      cmd: cd notebooks && python -m paper.download ${item}
      deps: [studies/sources.yaml]
      outs:
        - data/raw/${item}: {persist: true}

  smoother:
    wdir: ..
    cmd: cd notebooks && python -m runner.run smoother
    deps: [studies/smoother.py, sirlib, notebooks/paper, notebooks/runner]
    params: [fitting.anchor_prevalence, random, seasonal, lockdown, simulation]
    outs:
      - studies/rendered/smoother.md: &tracked {cache: false}  # by git
      - figures/studies/smoother.png: *tracked
      - figures/tables/studies/smoother.csv: *tracked
      - figures/tables/studies/smoother.md: *tracked

  identifiability:
    wdir: ..
    cmd: cd notebooks && python -m runner.run identifiability
    deps:
      - studies/identifiability.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/validation/profile_likelihood.py
      - data/raw/covidtesting.csv
    params: [fitting.anchor_prevalence, random, ontario, simulation]
    outs:
      - studies/rendered/identifiability.md: *tracked
      - figures/studies/identifiability.png: *tracked
      - figures/tables/studies/identifiability.csv: *tracked
      - figures/tables/studies/identifiability.md: *tracked
      - figures/tables/studies/identifiability_profile.csv: *tracked
      - figures/tables/studies/identifiability_profile.md: *tracked

  sampler_targets:
    wdir: ..
    cmd: cd notebooks && python -m runner.run sampler_targets
    deps:
      - studies/sampler_targets.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/validation/quadrature.py
      - studies/validation/repeats.py
      - studies/validation/targets.py
      - studies/validation/two_modes.py
    outs:
      - studies/rendered/sampler_targets.md: *tracked
      - figures/tables/studies/sampler_modes.csv: *tracked
      - figures/tables/studies/sampler_modes.md: *tracked
      - figures/tables/studies/sampler_targets.csv: *tracked
      - figures/tables/studies/sampler_targets.md: *tracked

  sampler:
    wdir: ..
    cmd: cd notebooks && python -m runner.run sampler
    deps:
      - studies/sampler.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/validation/quadrature.py
      - studies/validation/repeats.py
      - studies/validation/targets.py
      - data/raw/covidtesting.csv
    params: [ontario]
    outs:
      - studies/rendered/sampler.md: *tracked
      - figures/studies/sampler.png: *tracked
      - figures/tables/studies/sampler_quadrature.csv: *tracked
      - figures/tables/studies/sampler_quadrature.md: *tracked
      - figures/tables/studies/sampler_ridge.csv: *tracked
      - figures/tables/studies/sampler_ridge.md: *tracked
      - figures/tables/studies/sampler_efficiency.csv: *tracked
      - figures/tables/studies/sampler_efficiency.md: *tracked

  reference_posteriors:
    wdir: ..
    cmd: cd notebooks && python -m runner.run reference_posteriors
    deps:
      - studies/reference_posteriors.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/validation/quadrature.py
      - data/raw/covidtesting.csv
    params: [fitting.anchor_prevalence, random, ontario, simulation]
    outs:
      - studies/rendered/reference_posteriors.md: *tracked
      - figures/tables/studies/reference_posteriors.csv: *tracked
      - figures/tables/studies/reference_posteriors.md: *tracked

  calibration:
    wdir: ..
    cmd: cd notebooks && python -m runner.run calibration
    deps: [studies/calibration.py, sirlib, notebooks/paper, notebooks/runner, studies/validation/sbc.py]
    outs:
      - studies/rendered/calibration.md: *tracked
      - figures/studies/calibration.png: *tracked
      - figures/tables/studies/calibration.csv: *tracked
      - figures/tables/studies/calibration.md: *tracked
      - figures/tables/studies/calibration_groups.csv: *tracked
      - figures/tables/studies/calibration_groups.md: *tracked
      - figures/tables/studies/calibration_warnings.csv: *tracked
      - figures/tables/studies/calibration_warnings.md: *tracked

  filter:
    wdir: ..
    cmd: cd notebooks && python -m runner.run filter
    deps:
      - studies/filter.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/validation/filter_check.py
      - data/raw/covidtesting.csv
    params: [random, ontario, simulation]
    outs:
      - studies/rendered/filter.md: *tracked
      - figures/studies/filter_particles.png: *tracked
      - figures/studies/filter_innovations.png: *tracked
      - figures/tables/studies/filter_particles.csv: *tracked
      - figures/tables/studies/filter_particles.md: *tracked
      - figures/tables/studies/filter_innovations.csv: *tracked
      - figures/tables/studies/filter_innovations.md: *tracked

  small_counts:
    wdir: ..
    cmd: cd notebooks && python -m runner.run small_counts
    deps: [studies/small_counts.py, sirlib, notebooks/paper, notebooks/runner, studies/validation/grid_filter.py]
    outs:
      - studies/rendered/small_counts.md: *tracked
      - figures/tables/studies/small_counts.csv: *tracked
      - figures/tables/studies/small_counts.md: *tracked

  counterfactuals:
    wdir: ..
    cmd: cd notebooks && python -m runner.run counterfactuals
    deps:
      - studies/counterfactuals.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
      - studies/trials/parallel.py
      - studies/validation/lockdowns.py
    outs:
      - studies/rendered/counterfactuals.md: *tracked
      - figures/tables/studies/counterfactuals.csv: *tracked
      - figures/tables/studies/counterfactuals.md: *tracked

  evidence:
    wdir: ..
    cmd: cd notebooks && python -m runner.run evidence
    deps:
      - studies/evidence.py
      - sirlib
      - notebooks/paper
      - notebooks/runner
    params: [random]
    outs:
      - studies/rendered/evidence.md: *tracked
      - figures/tables/studies/evidence_picks.csv: *tracked
      - figures/tables/studies/evidence_picks.md: *tracked

  streams:
    wdir: ..
    cmd: cd notebooks && python -m runner.run streams
    deps:
      - studies/streams.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/parallel.py
      - studies/trials/renewal.py
      - studies/trials/streams.py
      - data/raw/covidtesting.csv
      - data/raw/dpc-covid19-ita-andamento-nazionale.csv
    outs:
      - studies/rendered/streams.md: *tracked
      - figures/tables/studies/streams_beds.csv: *tracked
      - figures/tables/studies/streams_beds.md: *tracked
      - figures/tables/studies/streams_thresholds.csv: *tracked
      - figures/tables/studies/streams_thresholds.md: *tracked

  streams_simulated:
    wdir: ..
    cmd: cd notebooks && python -m runner.run streams_simulated
    deps:
      - studies/streams_simulated.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/parallel.py
      - studies/trials/renewal.py
      - studies/trials/streams.py
    outs:
      - studies/rendered/streams_simulated.md: *tracked
      - figures/tables/studies/streams_re.csv: *tracked
      - figures/tables/studies/streams_re.md: *tracked
      - figures/tables/studies/streams_detection.csv: *tracked
      - figures/tables/studies/streams_detection.md: *tracked

  explore:
    wdir: ..
    cmd: cd notebooks && python -m runner.run explore --set sliders=false
    deps: [notebooks/explore.py, sirlib, notebooks/paper, notebooks/runner]
    params: [random, simulation, model]
    outs:
      - notebooks/rendered/explore.md: *tracked
      - notebooks/rendered/explore: *tracked

  own_data:
    wdir: ..
    cmd: cd notebooks && python -m runner.run your_own_data
    deps: [notebooks/your_own_data.py, sirlib, sirwatch, notebooks/paper, notebooks/runner]
    outs:
      - notebooks/rendered/your_own_data.md: *tracked
      - notebooks/rendered/your_own_data: *tracked

  own_model:
    wdir: ..
    cmd: cd notebooks && python -m runner.run your_own_model
    deps:
      - notebooks/your_own_model.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - data/raw/covidtesting.csv
    params: [random, ontario, simulation]
    outs:
      - notebooks/rendered/your_own_model.md: *tracked
      - figures/studies/own_model.png: *tracked
      - figures/studies/first_look.png: *tracked
      - figures/studies/age_groups.png: *tracked
      - figures/tables/studies/evidence.csv: *tracked
      - figures/tables/studies/evidence.md: *tracked
      - figures/tables/studies/surveys.csv: *tracked
      - figures/tables/studies/surveys.md: *tracked

  reproduction_number:
    wdir: ..
    cmd: cd notebooks && python -m runner.run reproduction_number
    deps:
      - studies/reproduction_number.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/accuracy.py
      - studies/trials/cori.py
      - studies/trials/grid_filter.py
      - studies/trials/parallel.py
      - studies/trials/renewal.py
    outs:
      - studies/rendered/reproduction_number.md: *tracked
      - figures/tables/studies/re_bias.csv: *tracked
      - figures/tables/studies/re_bias.md: *tracked
      - figures/tables/studies/re_coverage.csv: *tracked
      - figures/tables/studies/re_coverage.md: *tracked
      - figures/tables/studies/re_coverage_groups.csv: *tracked
      - figures/tables/studies/re_coverage_groups.md: *tracked
      - figures/tables/studies/re_delay.csv: *tracked
      - figures/tables/studies/re_delay.md: *tracked
      - figures/tables/studies/re_turns.csv: *tracked
      - figures/tables/studies/re_turns.md: *tracked
      - figures/tables/studies/re_warnings.csv: *tracked
      - figures/tables/studies/re_warnings.md: *tracked
      - figures/tables/studies/re_sharpness.csv: *tracked
      - figures/tables/studies/re_sharpness.md: *tracked
      - figures/tables/studies/re_sharpness_groups.csv: *tracked
      - figures/tables/studies/re_sharpness_groups.md: *tracked
      - figures/tables/studies/re_surges.csv: *tracked
      - figures/tables/studies/re_surges.md: *tracked

  published_re:
    wdir: ..
    cmd: cd notebooks && python -m runner.run published_re
    deps:
      - studies/published_re.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/accuracy.py
      - studies/trials/cori.py
      - studies/trials/grid_filter.py
      - studies/trials/parallel.py
      - studies/trials/references.py
      - studies/trials/renewal.py
      - data/raw/covidtesting.csv
      - data/raw/re_estimates_on.dat
      - data/raw/gostic_seir.csv
      - data/raw/rki_nowcast.csv
    params: [ontario]
    outs:
      - studies/rendered/published_re.md: *tracked
      - figures/studies/reproduction_number.png: *tracked
      - figures/tables/studies/re_gostic.csv: *tracked
      - figures/tables/studies/re_gostic.md: *tracked
      - figures/tables/studies/re_agencies.csv: *tracked
      - figures/tables/studies/re_agencies.md: *tracked

  agencies:
    wdir: ..
    cmd: cd notebooks && python -m runner.run agencies
    deps:
      - studies/agencies.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/accuracy.py
      - studies/trials/agencies.py
      - studies/trials/cori.py
      - studies/trials/grid_filter.py
      - studies/trials/parallel.py
      - studies/trials/renewal.py
      - data/raw/covidtesting.csv
      - data/raw/cases_by_status_and_phu.csv
      - data/raw/dpc-covid19-ita-andamento-nazionale.csv
      - data/raw/austria_CovidFaelle_Timeline.csv
      - data/raw/time_series_covid19_confirmed_global.csv
      - data/raw/cdc_ILINet.csv
      - data/raw/influenza_england_1978_school.csv
    params: [ontario]
    outs:
      - studies/rendered/agencies.md: *tracked
      - figures/studies/agencies.png: *tracked
      - figures/tables/studies/italy.csv: *tracked
      - figures/tables/studies/italy.md: *tracked
      - figures/tables/studies/steep_falls.csv: *tracked
      - figures/tables/studies/steep_falls.md: *tracked
      - figures/tables/studies/italy_crossings.csv: *tracked
      - figures/tables/studies/italy_crossings.md: *tracked

  mishaps:
    wdir: ..
    cmd: cd notebooks && python -m runner.run mishaps
    deps:  # the parts of sirwatch that clean and weigh reports, but for the file that it writes
      - studies/mishaps.py
      - sirlib
      - sirwatch/mishaps/priors.py
      - sirwatch/mishaps/readings.py
      - sirwatch/mishaps/weighing.py
      - sirwatch/preparing
      - sirwatch/record.py
      - notebooks/paper
      - notebooks/runner
      - studies/trials/counting.py
      - studies/trials/parallel.py
      - studies/trials/places.py
      - data/raw/time_series_covid19_confirmed_global.csv
      - data/raw/hubs/flusight/series.csv.gz
      - data/raw/hubs/flusight/populations.csv
      - data/raw/hubs/eurocovid/series.csv.gz
      - data/raw/hubs/eurocovid/populations.csv
      - data/raw/hubs/uscovid/series.csv.gz
      - data/raw/hubs/uscovid/populations.csv
    outs:
      - sirwatch/mishaps/counted.json: {cache: false, persist: true}
      - studies/rendered/mishaps.md: *tracked
      - figures/tables/studies/mishaps.csv: *tracked
      - figures/tables/studies/mishaps.md: *tracked

  gauntlet:
    wdir: ..
    cmd: cd notebooks && python -m runner.run gauntlet
    deps:
      - studies/gauntlet.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/gauntlet.py
      - studies/trials/parallel.py
      - studies/trials/places.py
      - data/raw/covidtesting.csv
      - data/raw/cases_by_status_and_phu.csv
      - data/raw/dpc-covid19-ita-andamento-nazionale.csv
      - data/raw/time_series_covid19_confirmed_global.csv
      - data/raw/hubs/flusight/series.csv.gz
      - data/raw/hubs/flusight/populations.csv
      - data/raw/hubs/eurocovid/series.csv.gz
      - data/raw/hubs/eurocovid/populations.csv
      - data/raw/hubs/uscovid/series.csv.gz
      - data/raw/hubs/uscovid/populations.csv
    outs:
      - studies/rendered/gauntlet.md: *tracked
      - figures/tables/studies/gauntlet.csv: *tracked
      - figures/tables/studies/gauntlet.md: *tracked
      - figures/tables/studies/gauntlet_worst.csv: *tracked
      - figures/tables/studies/gauntlet_worst.md: *tracked

  tuning:
    wdir: ..
    cmd: cd notebooks && python -m runner.run tuning
    meta: {slow: true}
    deps:  # all of sirwatch but for the file that it writes
      - studies/tuning.py
      - sirlib
      - sirwatch/__init__.py
      - sirwatch/__init__.pyi
      - sirwatch/backtesting.py
      - sirwatch/cases.py
      - sirwatch/cli
      - sirwatch/components
      - sirwatch/demo.py
      - sirwatch/findings.py
      - sirwatch/fitting
      - sirwatch/forecasting
      - sirwatch/hubs
      - sirwatch/jobs
      - sirwatch/late
      - sirwatch/legacy.py
      - sirwatch/mishaps
      - sirwatch/options
      - sirwatch/preparing
      - sirwatch/py.typed
      - sirwatch/reading
      - sirwatch/record.py
      - sirwatch/report
      - sirwatch/weekly.py
      - notebooks/paper
      - notebooks/runner
      - studies/trials/accuracy.py
      - studies/trials/agencies.py
      - studies/trials/cori.py
      - studies/trials/forecasting.py
      - studies/trials/grid_filter.py
      - studies/trials/histories.py
      - studies/trials/hubs.py
      - studies/trials/parallel.py
      - studies/trials/places.py
      - studies/trials/renewal.py
      - studies/trials/training.py
      - data/raw/covidtesting.csv
      - data/raw/dpc-covid19-ita-andamento-nazionale.csv
      - data/raw/cdc_ILINet.csv
      - data/raw/cases_by_status_and_phu.csv
      - data/raw/austria_CovidFaelle_Timeline.csv
      - data/raw/time_series_covid19_confirmed_global.csv
      - data/raw/hubs/flusight/series.csv.gz
      - data/raw/hubs/flusight/truth.csv
      - data/raw/hubs/flusight/scores.csv.gz
      - data/raw/hubs/flusight/populations.csv
      - data/raw/hubs/eurocovid/series.csv.gz
      - data/raw/hubs/eurocovid/truth.csv
      - data/raw/hubs/eurocovid/scores.csv.gz
      - data/raw/hubs/eurocovid/populations.csv
      - data/raw/hubs/uscovid/series.csv.gz
      - data/raw/hubs/uscovid/truth.csv
      - data/raw/hubs/uscovid/scores.csv.gz
      - data/raw/hubs/uscovid/populations.csv
    params: [ontario]
    outs:
      - sirwatch/tuned.json: {cache: false, persist: true}
      - studies/earlier_models.json: {cache: false, persist: true}
      - studies/rendered/tuning.md: *tracked
      - figures/tables/studies/tuning.csv: *tracked
      - figures/tables/studies/tuning.md: *tracked

  nowcast:
    wdir: ..
    cmd: cd notebooks && python -m runner.run nowcast
    deps:
      - studies/nowcast.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/nowcasting.py
      - data/raw/germany_admissions_triangle.csv
    outs:
      - studies/rendered/nowcast.md: *tracked
      - figures/studies/nowcast.png: *tracked
      - figures/tables/studies/nowcast.csv: *tracked
      - figures/tables/studies/nowcast.md: *tracked
      - figures/tables/studies/nowcast_re.csv: *tracked
      - figures/tables/studies/nowcast_re.md: *tracked

  forecasts:
    wdir: ..
    cmd: cd notebooks && python -m runner.run forecasts
    meta: {slow: true}
    deps:
      - studies/forecasts.py
      - sirlib
      - sirwatch
      - notebooks/paper
      - notebooks/runner
      - studies/trials/accuracy.py
      - studies/trials/agencies.py
      - studies/trials/cori.py
      - studies/trials/forecasting.py
      - studies/trials/grid_filter.py
      - studies/trials/hubs.py
      - studies/trials/parallel.py
      - studies/trials/renewal.py
      - studies/earlier_models.json
      - data/raw/covidtesting.csv
      - data/raw/dpc-covid19-ita-andamento-nazionale.csv
      - data/raw/cdc_ILINet.csv
      - data/raw/cases_by_status_and_phu.csv
      - data/raw/austria_CovidFaelle_Timeline.csv
      - data/raw/time_series_covid19_confirmed_global.csv
      - data/raw/hubs/flusight/series.csv.gz
      - data/raw/hubs/flusight/truth.csv
      - data/raw/hubs/flusight/scores.csv.gz
      - data/raw/hubs/flusight/populations.csv
      - data/raw/hubs/eurocovid/series.csv.gz
      - data/raw/hubs/eurocovid/truth.csv
      - data/raw/hubs/eurocovid/scores.csv.gz
      - data/raw/hubs/eurocovid/populations.csv
      - data/raw/hubs/uscovid/series.csv.gz
      - data/raw/hubs/uscovid/truth.csv
      - data/raw/hubs/uscovid/scores.csv.gz
      - data/raw/hubs/uscovid/populations.csv
    params: [ontario]
    outs:
      - studies/rendered/forecasts.md: *tracked
      - figures/studies/forecasts.png: *tracked
      - figures/tables/studies/forecast_hubs.csv: *tracked
      - figures/tables/studies/forecast_hubs.md: *tracked
      - figures/tables/studies/forecast_phases.csv: *tracked
      - figures/tables/studies/forecast_phases.md: *tracked
      - figures/tables/studies/forecast_chances.csv: *tracked
      - figures/tables/studies/forecast_chances.md: *tracked
      - figures/tables/studies/forecast_peaks.csv: *tracked
      - figures/tables/studies/forecast_peaks.md: *tracked
      - figures/tables/studies/forecast_held_out.csv: *tracked
      - figures/tables/studies/forecast_held_out.md: *tracked
      - figures/tables/studies/forecast_scores.csv: *tracked
      - figures/tables/studies/forecast_scores.md: *tracked
