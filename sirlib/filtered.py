"""What any filter records of its run."""

from dataclasses import dataclass

import numpy as np

Array = np.ndarray


@dataclass(frozen=True)
class Filtered:
    """The filter's record. Axes are (parameter set, day, ...), with states as in `Model.states`.

    A drifting parameter on the log scale is held as its logarithm. `transitions[:, d]` is the
    Jacobian of day d's prediction with respect to day d − 1's filtered state. Innovations have
    one column for each stream, NaN where there is no report. If updates were multiplicative,
    `offsets` (set, state) holds c for each state x that is to be smoothed as log(x + c), else NaN.
    """

    log_likelihood: Array
    predicted_means: Array
    predicted_covariances: Array
    filtered_means: Array
    filtered_covariances: Array
    transitions: Array
    innovations: Array
    innovation_variances: Array
    offsets: Array | None = None
