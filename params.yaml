# Settings of the reproduction. papermill passes them to the notebooks. Each notebook's first cell
# repeats its own for a run by hand, and a test keeps the two equal.

# What every fit assumes. Changing these leaves the reports as they are. A number may be a fraction.
model:
  gamma: 1/14  # the rate of recovery, per day
  q_eps: 0.05  # the sd of a report, as a share of its mean
  steps_per_day: 10  # forward Euler steps
  start_variance:  # the diagonal of the filter's covariance on the first day
    S: 1.0e-10
    I: 1.0e-10
    R: 1.0e-10
    beta: 1.0e-3
  priors:
    rho: uniform(0, 1)
    q_xi: uniform(0, 1)
    beta0: uniform(0, 1)
    i0: uniform(0, 1)

fitting:
  filter: ekf  # or ukf, enkf or particle, which are much slower
  samples: 8000
  seed: 0
  anchor_prevalence: 0.001

# The small sampler that 00_from_scratch writes: its particles, and the runs that measure its error.
from_scratch:
  samples: 500
  runs: 20

# The truth behind all the synthetic epidemics. Another time step draws other random numbers.
simulation:
  gamma: 1/14
  q_eps: 0.05
  steps_per_day: 10

# The synthetic epidemics. β is a random walk, unless `beta` gives a formula in the day t.
random:
  rho: 0.25
  i0: 0.001
  beta0: 0.12
  q_xi: 0.005
  noise_seed: 123
seasonal:
  # level + amplitude · cos(2πt/365 + φ), expanded so that it starts at beta0 and falls.
  beta: >-
    level + (beta0 - level) * cos(2 * pi * t / 365)
    - sqrt(amplitude**2 - (beta0 - level)**2) * sin(2 * pi * t / 365)
  rho: 0.25
  i0: 0.001
  beta0: 0.1551
  level: 0.125
  amplitude: 0.06
  noise_seed: 101
lockdown:
  beta: >-
    baseline - drop / (1 + exp(lockdown_day - t))
    + drop / (1 + exp((reopening_day - t) / reopening_scale))
  rho: 0.25
  i0: 0.001
  baseline: 0.14
  drop: 0.09
  lockdown_day: 55
  reopening_day: 155
  reopening_scale: 20
  noise_seed: 101

# Values imposed on fits to the random case. Only the MAP is shown, so fewer samples will do.
ablation_noise:
  q_xi_values: [0.001, 0.01]
  samples: 2000
ablation_reporting:
  rho_values: [1.0, 0.1]
  samples: 2000
ablation_start:
  i0_values: [0.005, 0.0002]
  beta0_values: [0.24, 0.06]
  samples: 2000

ontario:
  population: 14223942  # the 2021 census, as in the authors' later revision. The paper states none

forecast:
  forecast_days: 28
  forecast_paths: 500
ontario_forecast:
  origin_days: [272, 279, 286]
  judged_paths: 5000  # With only the paths that are drawn, chance would decide one verdict.

# Other filters and other models for Ontario. The slower filters correct `refined_samples` of the
# samples. `extra_priors` are for the parameters that the other models add or set free.
beyond:
  samples: 2000
  refined_samples: 300
  extra_priors:
    q_rho: halfnormal(0.02)
    beta_days: loguniform(3, 300)
    error_days: loguniform(1, 100)
    q_eps: loguniform(0.002, 0.2)

# What Ontario's shutdown averted. The reports cannot tell us the first two, so they are assumed.
shutdown:
  reported_share: 0.25
  delay: 10  # days from an infection to its place among the active cases
  held_day: "2020-12-11"
  last_counted_day: "2021-02-15"
  other_days: ["2020-12-04", "2020-12-18", "2020-12-25"]  # on which β might be held instead
  other_shares: [0.1, 0.5]
  samples: 1000
  paths: 500

# A mass on a spring that is damaged. Time is in seconds.
oscillator:
  damping: 0.3
  stiffness: 4.0
  loss: 0.25  # the share of the stiffness that the damage takes
  damage_time: 30
  seconds: 60
  interval: 0.1
  sensor_sd: 0.1
  steps_per_reading: 250
  samples: 1000
