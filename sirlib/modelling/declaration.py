"""The declaration of a model. Filter, smoother, simulation and forecast all derive from it."""

import dataclasses
import graphlib
import json
import keyword
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from numbers import Integral, Real
from typing import Any, Self

from sirlib.errors import InputError, choices
from sirlib.modelling.expressions import ARITY, Expression, names_in, substitute

MOST_STEPS = 1000  # in a day
_BUILT_IN = ("t", "pi", "_ahead")
_UNLESS_DECLARED = ("day_of_year", "_elapsed", "_mixing")  # a model may take these for its own
#: The `nonnegative` of a fit that a release up to 1.2 saved. Its filter shortened the whole update.
SHORTEN: Any = "shorten"
_PARTS_WITH_EXPRESSIONS = (
    *("compartments", "flows", "observed", "drifting"),
    *("derived", "start_sd", "individuals", "anchor"),
)


class Default:
    """Marks a value, a prior or a name as a stand-in, which nobody chose for the case at hand.

    A program that knows the data, as `sirwatch.fit_cases` does, may put a better one in its place.
    """

    @staticmethod
    def of(given: float | str) -> Any:
        """The same number or text, with this mark."""
        return _DefaultText(given) if isinstance(given, str) else _DefaultValue(given)


class _DefaultText(Default, str):
    pass


class _DefaultValue(Default, float):
    pass


@dataclass(frozen=True)
class Drift:
    """A parameter that moves: dz = trend dt + strength dW, with z the parameter or its logarithm.

    `start` is the parameter's own value on the first day. `strength` (per √day), `start_sd` and
    `trend` (per day) are on the scale of z. An `amount` is a number of people, like a compartment.
    """

    start: Expression
    strength: Expression
    _: KW_ONLY
    start_sd: Expression = 0.0
    log: bool = False
    trend: Expression = 0.0
    amount: bool = False


@dataclass(frozen=True)
class Observation:
    """A stream of reports with expected value `mean`.

    Attributes:
        noise: Standard deviation of the multiplicative noise, as a share of the mean.
        sd: Standard deviation of further, additive noise.
        counts: Add Poisson noise, and score reports with a negative binomial, not a Gaussian.
        outliers: The share of counts expected to be wild. Above 0, no single one can dominate.
        summed: `mean` is a rate per day, and a report is its total since the previous report.
        weekday: Scale `mean` by day-of-week factors estimated from the reports.
        delay: Days from an event to its report.
        log: Reports are positive and lognormal, and `noise` is the sd of their logarithm.
        trials: A report counts the successes among this many trials, and `mean` is the chance of
            one. With `noise` or `sd` that chance varies, and the count is beta-binomial.
        offset: The logarithm of a known factor on `mean`, as an expression in covariates, such as
            the share of a report that is in so far. Day-of-week factors allow for it.
        disturbance: Further multiplicative noise, as an expression in covariates, such as that of
            a holiday. Reports that have any are left out of the day-of-week factors.
        multiplicative: A report corrects compartments and other amounts by factors, not by sums.
            The filter then follows fast growth and long delays. It needs `counts` or `log`.
    """

    mean: Expression
    _: KW_ONLY
    noise: Expression = 0.0
    sd: Expression = 0.0
    counts: bool = False
    outliers: float = 0.0
    summed: bool = False
    weekday: bool = False
    delay: int = 0
    log: bool = False
    trials: Expression | None = None
    offset: Expression = 0.0
    disturbance: Expression = 0.0
    multiplicative: bool = False

    @property
    def whole(self) -> bool:
        """Whether reports are whole numbers."""
        return self.counts or self.trials is not None


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A dynamical system. Compartments, if it has any, are shares of the population.

    Time is in days, unless the reports count it otherwise. Expressions may use compartments,
    parameters, drifting and derived quantities, covariates, the time `t`, `day_of_year`, `new_X`,
    the total rate of flow into compartment X, and `_ahead`, which counts the days since a
    forecast's origin and is 0 outside forecasts. Quantities whose names begin with an underscore
    stay out of results.

    Attributes:
        compartments: Each compartment's value on the first day.
        flows: Rates by "source -> target". Either side may be empty, for births and deaths.
        observed: The streams of reports.
        parameters: For each static parameter a default: a value, a prior such as
            "uniform(0, 1)", or None if every fit has to say.
        drifting: The parameters that vary in time.
        derived: Named expressions, reported beside the states.
        covariates: Names of daily series supplied with the reports.
        start_sd: Uncertainty on the first day, of a compartment alone or, by "source -> target",
            of how many have moved between two.
        anchor: Assumed values of compartments. The first day's reports are scored against these,
            with the start's uncertainty, and do not update the state.
        individuals: If given, flows carry the chance variation of a population of this size. With
            several populations, it maps each compartment to the size of its own.
        discrete: Flows move whole individuals in simulations, forecasts and the particle filter.
            Otherwise, and in the other filters, their chance variation is Gaussian.
        nonnegative: Keep a filter's update from emptying a compartment.
        steps_per_day: Forward Euler steps in a day, or from one time of the grid to the next.
        transmission: The name of the transmission rate, which a forecast's scenario multiplies.
            If there are several, a tuple of their names.
        reproduction: The name of the derived quantity, if there is one, that a fit checks against
            the reproduction number of the flows.
    """

    compartments: Mapping[str, Expression] = field(default_factory=dict)
    flows: Mapping[str, Expression] = field(default_factory=dict)
    observed: Mapping[str, Observation]
    parameters: Mapping[str, float | str | None]
    drifting: Mapping[str, Drift] = field(default_factory=dict)
    derived: Mapping[str, Expression] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    start_sd: Mapping[str, Expression] = field(default_factory=dict)
    anchor: Mapping[str, Expression] = field(default_factory=dict)
    individuals: Expression | Mapping[str, Expression] | None = None
    nonnegative: bool = False
    steps_per_day: int = 10
    name: str = "model"
    transmission: str | tuple[str, ...] | None = None
    discrete: bool = False
    reproduction: str = "Re"

    def __post_init__(self) -> None:
        for part in dataclasses.fields(self):
            if isinstance(value := getattr(self, part.name), Mapping):
                object.__setattr__(self, part.name, dict(value))
        object.__setattr__(self, "covariates", tuple(self.covariates))
        if isinstance(self.transmission, list):
            object.__setattr__(self, "transmission", tuple(self.transmission))
        self._check_parts()
        self._check_names()
        # Replacing one part of a model often leaves parameters that nothing uses.
        kept = {name: value for name, value in self.parameters.items() if self.uses(name)}
        object.__setattr__(self, "parameters", kept)
        if {*self.transmissions} - {*kept, *self.drifting, *self.derived, *self.covariates}:
            object.__setattr__(self, "transmission", None)

    def extend(self, **changes: Any) -> Self:
        """A changed copy. Mappings are merged, and anything else is replaced.

        A name given as a parameter, drifting or derived quantity leaves its former role:
        `model.extend(drifting={"rho": Drift(...)}, parameters=...)` makes rho drift.
        """
        parts = {part.name: getattr(self, part.name) for part in dataclasses.fields(self)}
        for part in changes:
            if part not in parts:
                raise InputError(f"A model has no part {part!r}. {choices(part, parts)}")
        for part in changes.keys() & {"flows", "start_sd"}:
            # "S->I" must replace "S -> I", not run beside it.
            spelling = {ends(flow): flow for flow in parts[part]}
            changes[part] = {
                spelling.get(ends(flow), flow): value for flow, value in changes[part].items()
            }
        roles = ("parameters", "drifting", "derived")
        for role in roles:
            moved = {name for other in roles if other != role for name in changes.get(other, {})}
            parts[role] = {name: value for name, value in parts[role].items() if name not in moved}
        for part, change in changes.items():
            merges = isinstance(change, Mapping) and isinstance(parts[part], Mapping)
            parts[part] = {**parts[part], **change} if merges else change
        model = type(self)(**parts)
        known = {*self.parameters, *self.drifting, *self.derived, *model.parameters}
        for name in changes.get("parameters", {}):
            if name not in known:
                raise InputError(
                    f"Nothing in the model uses the parameter {name!r}, so setting it would have "
                    f"no effect. {choices(name, model.parameters)}"
                )
        return model

    def substituted(self, names: Mapping[str, Expression], **changes: Any) -> Self:
        """With other expressions in place of some names, wherever those are used.

        `changes` are mappings to merge in, such as the `parameters` that the new expressions use.
        """
        parts = {part: substituted(getattr(self, part), names) for part in _PARTS_WITH_EXPRESSIONS}
        for part, change in changes.items():
            parts[part] = {**parts.get(part, getattr(self, part)), **change}
        return replace(self, **parts)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The filter's state: compartments, drifting parameters and running totals of reports."""
        totals = (total_of(name) for name, stream in self.observed.items() if stream.summed)
        return (*self.compartments, *self.drifting, *totals)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The quantities that results show."""
        names = (*self.compartments, *self.drifting, *self.derived)
        return tuple(name for name in names if not name.startswith("_"))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The daily series that drive the model: covariates, and what the calendar gives."""
        factors = (weekday_of(name) for name, stream in self.observed.items() if stream.weekday)
        return (*self.covariates, *factors, *["day_of_year"] * self.follows_dates)

    @property
    def follows_dates(self) -> bool:
        """Whether it uses the calendar's `day_of_year`."""
        own = (*self.states, *self.parameters, *self.derived, *self.covariates)
        return self.uses("day_of_year") and "day_of_year" not in own

    @property
    def transmissions(self) -> tuple[str, ...]:
        """The names of the rates that a scenario multiplies."""
        given = self.transmission or ()
        return (given,) if isinstance(given, str) else given

    def individuals_in(self, compartment: str) -> Expression | None:
        """The size of the population that a compartment is a share of, if flows vary by chance."""
        sizes = self.individuals
        return sizes.get(compartment) if isinstance(sizes, Mapping) else sizes

    @property
    def holds_people(self) -> bool:
        """Whether the declaration says that every compartment is a number of people."""
        return bool(self.nonnegative) or self.individuals is not None

    @cached_property
    def drained(self) -> tuple[str, ...]:
        """The compartments that are the source of some flow."""
        sources = {ends(flow)[0] for flow in self.flows}
        return tuple(name for name in self.compartments if name in sources)

    @cached_property
    def populations(self) -> list[list[int]]:
        """The places of the compartments, in groups between which nothing flows."""
        groups = {name: {name} for name in self.compartments}
        for source, target in map(ends, self.flows):
            if source and target:
                joined = groups[source] | groups[target]
                groups |= dict.fromkeys(joined, joined)
        places = {tuple(sorted(map(self.states.index, group))) for group in groups.values()}
        return sorted(map(list, places))

    def uses(self, name: str) -> bool:
        """Whether any expression mentions the name."""
        return name in self._names_used

    @cached_property
    def _names_used(self) -> set[str]:
        return {name for _, text in self._expressions() for name in names_in(text)}

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A value for every parameter, in order: the one given, or else the model's default."""
        for name in given:
            if name not in self.parameters:
                known = choices(name, self.parameters)
                raise InputError(f"{self.name} has no static parameter {name!r}. {known}")
        for name, default in self.parameters.items():
            if name not in given and not isinstance(default, Real):
                raise InputError(f"The parameter {name!r} needs a value.")
        return {**self.parameters, **given}

    def to_json(self) -> str:
        """The declaration as text, which `from_json` reads."""
        defaults = [name for name, given in self.parameters.items() if isinstance(given, Default)]
        parts = dataclasses.asdict(self) | {"defaults": defaults}
        return json.dumps(parts, default=lambda number: number.item())

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The model that `to_json` wrote."""
        parts = json.loads(text)
        for name in parts.pop("defaults", ()):
            parts["parameters"][name] = Default.of(parts["parameters"][name])
        if isinstance(name := parts.get("transmission"), str):  # once it was saved unchecked
            parts["transmission"] = Default.of(name)
        parts["drifting"] = {name: Drift(**given) for name, given in parts["drifting"].items()}
        parts["observed"] = {
            name: Observation(**given) for name, given in parts["observed"].items()
        }
        return cls(**parts)

    def _start_expressions(self) -> Iterator[tuple[str, Expression]]:
        for name, text in (
            *self.compartments.items(),
            *self.start_sd.items(),
            *self.anchor.items(),
        ):
            yield f"the start of {name}", text
        for name, drift in self.drifting.items():
            yield from ((f"the start of {name}", text) for text in (drift.start, drift.start_sd))

    def _expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every expression, with words for where it stands."""
        yield from self._start_expressions()
        yield from ((f"the flow {flow}", rate) for flow, rate in self.flows.items())
        yield from self.derived.items()
        for name, drift in self.drifting.items():
            yield from ((f"the drift of {name}", text) for text in (drift.strength, drift.trend))
        for name, stream in self.observed.items():
            yield from (
                (f"the stream {name}", text) for text in (stream.mean, stream.noise, stream.sd)
            )
            if stream.trials is not None:
                yield f"the trials of {name}", stream.trials
        for size in {*map(self.individuals_in, ("", *self.compartments))} - {None}:
            yield "individuals", str(size)

    def _check_parts(self) -> None:
        if not self.observed:
            raise InputError("A model needs at least one observed stream.")
        if isinstance(self.individuals, Mapping) and {*self.individuals} != {*self.compartments}:
            raise InputError("Give individuals as one size, or as a size for every compartment.")
        if (
            not isinstance(self.steps_per_day, Integral)
            or not 1 <= self.steps_per_day <= MOST_STEPS
        ):
            raise InputError(f"steps_per_day must be a whole number from 1 to {MOST_STEPS:,}.")
        if self.discrete and self.individuals is None:
            raise InputError(
                "discrete=True needs the size of the population, as in individuals=763."
            )
        for part, kind in ((self.drifting, Drift), (self.observed, Observation)):
            for name, given in part.items():
                if not isinstance(given, kind):
                    raise InputError(f"Declare {name!r} with sirlib.{kind.__name__}(...).")
        for name, default in self.parameters.items():
            if not isinstance(default, Real | str | None):
                raise InputError(
                    f"The default for {name!r} must be a number, text such as 'uniform(0, 1)', or "
                    "None. Pass other priors to calibrate."
                )
        for name, stream in self.observed.items():
            if not isinstance(stream.delay, Integral) or not 0 <= stream.delay <= 365:
                raise InputError(f"The delay of {name!r} must be whole days, from 0 to 365.")
            if not 0 <= stream.outliers < 1 or (stream.outliers and not stream.whole):
                raise InputError(f"outliers of {name!r} must be in [0, 1), with counts=True.")
            unsuited = stream.summed or stream.weekday or stream.delay or stream.log
            if stream.trials is not None and unsuited:
                raise InputError(
                    f"{name!r} has trials, so it takes none of summed, weekday, delay and log. "
                    "Its mean is the chance of a success on the day of the report, and its trials "
                    "are all those that the report covers."
                )
            if {*names_in(stream.offset), *names_in(stream.disturbance)} - {*self.covariates}:
                raise InputError(f"The offset and disturbance of {name!r} may use only covariates.")
            if stream.multiplicative and (stream.trials or not (stream.counts or stream.log)):
                raise InputError(f"{name!r} is multiplicative, so it needs counts or log=True.")
            if stream.log and (stream.counts or stream.sd):
                raise InputError(f"{name!r} has log=True, so it takes neither counts nor sd.")
        for name in self.anchor.keys() - self.compartments.keys():
            known = choices(name, self.compartments)
            raise InputError(f"The anchor {name!r} is not a compartment. {known}")
        if self.anchor and any(stream.summed for stream in self.observed.values()):
            raise InputError("An anchor needs reports of the first day itself, so none is summed.")
        for flow in self.flows:
            if flow.count("->") != 1 or len(set(ends(flow))) != 2:
                raise InputError(
                    f"Write the flow {flow!r} as 'source -> target', such as 'S -> I'."
                )
        for flow in (*self.flows, *self.start_sd):
            for end in ends(flow):
                if end and end not in self.compartments:
                    known = choices(end, self.compartments)
                    raise InputError(f"{end!r} in {flow!r} is not a compartment. {known}")

    def _check_names(self) -> None:
        inflows = [f"new_{name}" for name in self.compartments]
        known = [*self.states, *self.parameters, *self.derived, *self.inputs, *inflows, *_BUILT_IN]
        taken = [*known, *self.observed, *ARITY, "chain", "draw"]  # a saved fit's dimensions
        for name in taken:
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("__"):
                raise InputError(f"{name!r} cannot be a name. Use letters and digits, as in beta0.")
            if taken.count(name) > 1:
                raise InputError(f"The name {name!r} has two meanings, or is reserved. Rename it.")
        for place, text in self._expressions():
            for name in names_in(text):
                if name not in known and name not in _UNLESS_DECLARED:
                    raise InputError(
                        f"Unknown name {name!r} in {place}; declare it under parameters if it is "
                        f"one. {choices(name, known)}"
                    )

        rates = [*self.drifting, *self.derived, *self.parameters, *self.covariates]
        for name in self.transmissions:
            if name not in rates and not isinstance(name, Default):
                raise InputError(
                    f"transmission={name!r} is not a quantity of the model. {choices(name, rates)}"
                )

        needs = {name: set(names_in(text)) for name, text in self.derived.items()}
        for flow, rate in self.flows.items():
            needs.setdefault(f"new_{ends(flow)[1]}", set()).update(names_in(rate))
        # On the first day a state stands for its starting value, so these must not loop either.
        needs |= {name: set(names_in(text)) for name, text in self.compartments.items()}
        needs |= {name: set(names_in(drift.start)) for name, drift in self.drifting.items()}
        try:
            graphlib.TopologicalSorter(needs).prepare()
        except graphlib.CycleError as error:
            loop = " needs ".join(reversed(error.args[1]))
            raise InputError(f"The definitions go round in a circle: {loop}.") from None


def substituted(part: Any, names: Mapping[str, Expression]) -> Any:
    """Any part of a model, with other expressions in place of some names."""
    if isinstance(part, Drift | Observation):
        formulas = {key: text for key, text in vars(part).items() if isinstance(text, str)}
        return replace(part, **substituted(formulas, names))
    if isinstance(part, Mapping):
        return {key: substituted(each, names) for key, each in part.items()}
    return part and substitute(part, names)


@cache
def ends(flow: str) -> tuple[str, str]:
    """Source and target of "S -> I". A lone name is a target, and a missing side is empty."""
    source, _, target = flow.rpartition("->")
    return source.strip(), target.strip()


def total_of(stream: str) -> str:
    """The name of the state that adds up a summed stream."""
    return f"_total_{stream}"


def weekday_of(stream: str) -> str:
    """The name of the input that holds a stream's day-of-week factor."""
    return f"_weekday_{stream}"
