"""What the sampler is given, the particles that it carries, and what it returns."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from sirlib.errors import InputError
from sirlib.modelling.priors import IndependentPrior
from sirlib.tmcmc.coordinates import constrain, unconstrain
from sirlib.tmcmc.evidence import Evidence

LogLikelihood = Callable[[np.ndarray], np.ndarray]


class Prior(Protocol):
    """A joint prior. Points are rows, and `bounds` has each parameter's (low, high)."""

    bounds: np.ndarray

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_density(self, points: np.ndarray) -> np.ndarray: ...


class Stage(NamedTuple):
    """The record of one stage."""

    exponent: float
    effective_size: float  # of the weights, before resampling
    log_evidence: float  # of this stage's density, by the product of mean weights
    moves: int
    acceptance: float
    correlation: float  # the largest, between a particle before and after its moves
    mixed: bool  # whether that fell far enough, and in the last stage `unsettled` too
    evaluations: int
    non_finite: int  # evaluations that gave NaN or infinity, and so had zero weight
    unsettled: float = 0.0  # the most of the stage's density that the particles may yet lack


@dataclass(frozen=True)
class Posterior:
    """Equally weighted samples (particle, parameter). A family shares a recent ancestor."""

    samples: np.ndarray
    log_likelihood: np.ndarray
    log_prior: np.ndarray
    families: np.ndarray
    log_evidence: float
    log_evidence_error: float
    stages: tuple[Stage, ...]


@dataclass(frozen=True)
class Particles:
    coordinates: np.ndarray
    log_prior: np.ndarray  # of the coordinates, so with the Jacobian
    log_likelihood: np.ndarray

    def take(self, chosen: np.ndarray) -> "Particles":
        return Particles(*(values[chosen] for values in vars(self).values()))

    def log_target(self, exponent: float) -> np.ndarray:
        return self.log_prior + exponent * self.log_likelihood


class Target:
    """Evaluates coordinates, and counts what it has evaluated."""

    def __init__(self, prior: Prior | Mapping[str, Any], log_likelihood: LogLikelihood) -> None:
        self.prior: Prior = IndependentPrior(prior) if isinstance(prior, Mapping) else prior
        if not (hasattr(self.prior, "log_density") and len(self.prior.bounds)):
            raise InputError(
                "Give the prior as a mapping with a distribution for each parameter, such as "
                f"{{'mu': scipy.stats.norm(0, 1)}}, not {prior!r}."
            )
        self.log_likelihood = log_likelihood
        self.evaluations = self.non_finite = 0

    def __call__(self, coordinates: np.ndarray) -> Particles:
        points, log_jacobian = constrain(coordinates, self.prior.bounds)
        log_prior = self.prior.log_density(points) + log_jacobian
        allowed = np.isfinite(log_prior)
        asked = points if allowed.all() else points[allowed]
        answers = np.asarray(self.log_likelihood(asked) if len(asked) else [], float)
        if answers.shape != (len(asked),):
            raise InputError(
                f"The log-likelihood of {len(asked)} points has shape {answers.shape}. "
                "Return one number for each row."
            )
        finite = np.isfinite(answers)
        self.evaluations += len(asked)
        self.non_finite += len(asked) - int(finite.sum())
        values = np.full(len(points), -np.inf)
        values[allowed] = np.where(finite, answers, -np.inf)
        return Particles(coordinates, np.where(allowed, log_prior, -np.inf), values)

    def draw_from_prior(self, count: int, rng: np.random.Generator) -> Particles:
        cloud = self(unconstrain(self.prior.sample(count, rng), self.prior.bounds))
        finite = int(np.isfinite(cloud.log_likelihood).sum())
        if finite == 0:
            raise InputError(
                f"The likelihood is NaN or infinite at all {count:,} draws from the prior. "
                "Check that the reports are in the model's units, and that the priors and fixed "
                "values are possible."
            )
        if finite < 4 * (len(self.prior.bounds) + 1):
            raise InputError(
                f"The likelihood is finite at only {finite} of {count:,} draws from the prior, "
                "too few to start from. Narrow the priors or ask for more samples."
            )
        return cloud

    def is_noisy(self, point: np.ndarray) -> bool:
        """Whether the likelihood at these coordinates differs from one call to the next."""
        return bool(np.ptp(self(np.tile(point, (2, 1))).log_likelihood) > 1e-6)

    def take_counts(self) -> tuple[int, int]:
        """The evaluations since the last call, and how many of them were not finite."""
        counts = self.evaluations, self.non_finite
        self.evaluations = self.non_finite = 0
        return counts

    def posterior(
        self, cloud: Particles, families: np.ndarray, evidence: Evidence, stages: Sequence[Stage]
    ) -> Posterior:
        """The particles as parameters again."""
        points, log_jacobian = constrain(cloud.coordinates, self.prior.bounds)
        return Posterior(
            samples=points,
            log_likelihood=cloud.log_likelihood,
            log_prior=cloud.log_prior - log_jacobian,
            families=families,
            log_evidence=float(evidence.log),
            log_evidence_error=math.sqrt(evidence.variance),
            stages=tuple(stages),
        )


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Threaded linear algebra would gain nothing here, and its rounding depends on the threads."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield
