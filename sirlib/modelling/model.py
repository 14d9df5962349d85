"""`Model`: a declaration that can show itself, and be split into groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sirlib.modelling import display, groups
from sirlib.modelling.declaration import Declaration, Drift, Observation, ends

__all__ = ["Drift", "Model", "Observation", "ends"]  # which have always been found here


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Declaration):
    __doc__ = Declaration.__doc__

    def stratified(
        self, shares: Mapping[str, float], *, contacts: Any = None, by_group: Sequence[str] = ()
    ) -> Self:
        """The model with compartments and streams for each group, such as `I_old` and `cases_old`.

        A group's compartments are shares of that group, and `I` is their mean over the population.
        Its counts are those of its own people. Re is that of the next-generation matrix.

        Args:
            shares: Each group's share of the population, by name.
            contacts: `contacts[i][j]` is the contacts that one of group i has with group j,
                relative to β. By default people meet each group in proportion to its share.
            by_group: The parameters, drifting quantities and covariates that differ by group.
        """
        return groups.stratified(self, shares, contacts, by_group)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
