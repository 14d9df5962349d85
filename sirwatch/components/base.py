"""What a component is, and the quantities that components share."""

from abc import ABC, abstractmethod

from sirlib import Drift, Model, models
from sirlib.errors import InputError

#: How many reports of cases the whole population would make.
REPORTED = "rho * population"
#: The first stage of an infection, in a model that has a generation time.
FIRST_STAGE = "_stage1"
#: The derived quantity that holds new local cases a day, as a share of the population.
CASES = "_cases"
#: The one that holds what imported cases add to the growth of infections, in units of Re.
IMPORTED_RE = "_imported_Re"


class Component(ABC):
    """Something that can be added to a model: `model + component` is a new model."""

    @abstractmethod
    def added_to(self, model: Model) -> Model:
        """A copy of the model with this component in it."""

    def __radd__(self, model: Model) -> Model:
        return self.added_to(model) if isinstance(model, Model) else NotImplemented

    def _refuse_if_late(self, model: Model) -> None:
        if CASES in model.derived:
            raise InputError(
                f"Add {type(self).__name__} earlier: the order is transmission, generation time, "
                "imports, and then the streams."
            )


def entry(model: Model) -> str:
    """The compartment whose newcomers are the new cases."""
    return FIRST_STAGE if FIRST_STAGE in model.compartments else "I"


def trailing(name: str, quantity: str, days: float, relative_sd: float = 0) -> dict[str, Drift]:
    """A state that follows a quantity, so many days behind it on average."""
    start_sd = f"{relative_sd} * {name}" if relative_sd else 0  # which only an amount has
    trend = f"({quantity} - {name}) / {days:.8g}"
    return {name: Drift(quantity, 0, start_sd=start_sd, trend=trend, amount=bool(relative_sd))}


def missing_scale(model: Model) -> dict[str, float | str | None]:
    """The defaults of those parameters in REPORTED that the model does not have yet."""
    needed = {"rho": models.SIR.parameters["rho"], "population": None}
    declared = {*model.parameters, *model.variables}
    return {name: default for name, default in needed.items() if name not in declared}
