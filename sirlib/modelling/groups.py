"""A model for several groups, such as ages or regions, from the model of one population."""

import ast
import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress, product
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sirlib.errors import InputError, choices
from sirlib.modelling.declaration import Declaration, Observation, ends, substituted
from sirlib.modelling.dynamics import Moment, infections, rise_with
from sirlib.modelling.expressions import Expression, names_in, parsed, substitute

M = TypeVar("M", bound=Declaration)
_COPIED = ("compartments", "flows", "drifting", "start_sd", "anchor")


def stratified(model: M, shares: Mapping[str, float], contacts: Any, by_group: Sequence[str]) -> M:
    """What `Model.stratified` gives."""
    shares, matrix = _checked(shares, contacts)
    if model.individuals in (1, "1"):
        raise InputError(
            "Groups need compartments that are shares, and with individuals=1 they are numbers of "
            "people. Declare them as shares, with the size of the population as individuals."
        )
    if not (infectious := infections(model)):
        raise InputError(
            f"No flow of {model.name} is an infection, such as 'S -> I': 'beta * S * I', so "
            "contacts between groups would have no effect."
        )
    model = _with_mixing(model, infectious)
    grouped = _grouped(model, [by_group] if isinstance(by_group, str) else by_group)

    def named(name: str, group: str) -> str:
        return f"{name}_{group}" if name in grouped else name

    def total(name: str, weights: Iterable[float]) -> str:
        terms = zip(weights, shares, strict=True)
        return " + ".join(f"{w!r} * {name}_{group}" for w, group in terms if w) or "0"

    # In what the groups share, a quantity that differs between them stands for its mean.
    means = {name: total(name, shares.values()) for name in grouped - {*model.compartments}}
    copies_in = {group: {name: named(name, group) for name in grouped} for group in shares}

    def in_groups(parts: Mapping[str, Any]) -> dict[str, Any]:
        result = {}
        for key, part in parts.items():
            if grouped.isdisjoint(ends(key)):
                result[key] = substituted(part, means)
                continue
            for group, names in copies_in.items():
                own = " -> ".join(named(end.strip(), group) for end in key.split("->")).strip()
                result[own] = substituted(part, names)
        return result

    # A formula such as gamma * (Re - 1) for the growth rate fails once gamma differs by group.
    unsound = {name for name in grouped if model.reproduction in _needs(model, name)}
    kept = {
        name: text
        for name, text in model.derived.items()
        if model.uses(name) or name not in unsound
    }
    derived, observed = in_groups(kept), in_groups(model.observed)
    derived |= {name: total(name, shares.values()) for name in model.compartments}
    for (group, share), row in zip(shares.items(), matrix, strict=True):
        for name in sorted({name for names in infectious.values() for name in names}):
            derived[f"_met_{name}_{group}"] = total(name, row)
        for name, stream in model.observed.items():
            if _is_number_of_people(model, stream):
                own = observed[f"{name}_{group}"]
                observed[f"{name}_{group}"] = replace(own, mean=f"{share!r} * ({own.mean})")
    # The next-generation matrix is similar to the contacts with each row times that group's own Re.
    own_Re = ", ".join(named("_unmixed_Re", group) for group in shares)
    derived[model.reproduction] = f"spectral_radius({matrix}, [{own_Re}])"

    sizes = in_groups({name: model.individuals_in(name) for name in model.compartments})
    sizes = {
        f"{name}_{group}": f"{share!r} * ({sizes[f'{name}_{group}']})"
        for name in model.compartments
        for group, share in shares.items()
    }
    copies: dict[str, Any] = {part: in_groups(getattr(model, part)) for part in _COPIED}
    rates = tuple(in_groups(dict.fromkeys(model.transmissions)))
    return replace(
        model,
        name=f"{model.name} in {len(shares)} groups",
        **copies,
        derived=derived,
        observed=observed,
        parameters={
            named(name, group): default
            for name, default in model.parameters.items()
            for group in shares
        },
        covariates=tuple(in_groups(dict.fromkeys(model.covariates))),
        individuals=None if model.individuals is None else sizes,
        transmission=rates if len(rates) > 1 else next(iter(rates), None),
    )


def _checked(given: Any, contacts: Any) -> tuple[dict[str, float], list[list[float]]]:
    try:
        shares = {str(group): float(share) for group, share in given.items()}
    except (AttributeError, TypeError, ValueError):
        shares = {}
    if not (shares and min(shares.values()) > 0 and abs(sum(shares.values()) - 1) < 0.005):
        raise InputError(
            "Give each group's share of the population, as in {'young': 0.4, 'old': 0.6}. The "
            "shares must be above 0 and add up to 1."
        )
    for group in shares:
        if not f"I_{group}".isidentifier():
            raise InputError(
                f"{group!r} cannot end a name. Use letters, digits and _, as in 0_to_4."
            )
    if isinstance(contacts, pd.DataFrame) and {*given.keys()} & {*contacts.index, *contacts}:
        contacts = contacts.reindex(index=list(given.keys()), columns=list(given.keys()))
    try:
        matrix = np.array(
            [[*shares.values()]] * len(shares) if contacts is None else contacts, float
        )
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(shares),) * 2 or not ((matrix >= 0) & (matrix < np.inf)).all():
        raise InputError(
            f"`contacts=` needs a row and a column for each of {', '.join(shares)}, with numbers "
            "of 0 or more. contacts[i][j] is the contacts that one of group i has with group j."
        )
    return shares, matrix.tolist()


def _with_mixing(model: M, infectious: Mapping[str, list[str]]) -> M:
    """With `_met_X` for the infectious whom a group meets, and `_unmixed_Re` for its own Re."""
    met = {f"_met_{name}": name for names in infectious.values() for name in names}
    flows = {flow: _meeting(model, model.flows[flow], infectious[flow]) for flow in infectious}
    model, Re = model.extend(derived=met, flows=flows), model.reproduction
    own_Re = model.derived[Re] if Re in model.derived else _formula_for_re(model, infectious)
    # Re becomes that of all the groups together, so until then it depends on none of them.
    mixing = {"_mixing": f"{Re} / max(_unmixed_Re, 1e-12)"}
    return model.substituted(mixing, derived={"_unmixed_Re": own_Re, Re: 0})


def _meeting(model: Declaration, rate: Expression, infectious: list[str]) -> str:
    """With `_met_X` wherever an infectious X raises the rate.

    Elsewhere it stays the group's own, as in the group's size S + I + R.
    """
    while inner := {
        name: model.derived[name]
        for name in model.derived.keys() & names_in(rate)
        if _needs(model, name) & {*infectious}
    }:
        rate = substitute(rate, inner)
    tree = parsed(rate)
    places = [
        node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in infectious
    ]
    met = []
    for node in places:
        name, node.id = node.id, "_tried"
        met += rise_with(model, [ast.unparse(tree)], node.id, name)
        node.id = name
    for node in compress(places, met):
        node.id = f"_met_{node.id}"
    return ast.unparse(tree)


def _grouped(model: Declaration, by_group: Sequence[str]) -> set[str]:
    """The names of which each group gets a copy."""
    allowed = [*model.parameters, *model.drifting, *model.covariates]
    for name in by_group:
        if name not in allowed:
            raise InputError(f"`by_group=` cannot take {name!r}. {choices(name, allowed)}")
    grouped = {*by_group, *model.compartments, *model.observed}
    grouped |= {f"new_{name}" for name in model.compartments}
    for name, drift in model.drifting.items():
        if drift.amount or _needs(model, drift.start, drift.strength, drift.start_sd) & {*by_group}:
            grouped.add(name)
    return grouped | {name for name in model.derived if _needs(model, name) & grouped}


def _needs(model: Declaration, *expressions: Expression) -> set[str]:
    """The names in these expressions, and in the derived quantities that they use."""
    names = {name for expression in expressions for name in names_in(expression)}
    inner = [model.derived[name] for name in names & model.derived.keys()]
    return names | _needs(model, *inner) if inner else names


def _is_number_of_people(model: Declaration, stream: Observation) -> bool:
    is_scaled = stream.counts or stream.summed or "population" in _needs(model, stream.mean)
    return is_scaled and stream.trials is None


def _formula_for_re(model: Declaration, infectious: Mapping[str, list[str]]) -> str:
    """The trace of F V⁻¹, which is Re if all infections begin alike. A fit checks that."""
    import sympy  # slow to import

    from sirlib.modelling.symbolic import SYMPY, symbol, tidy

    met = {name: symbol(f"_met_{name}") for names in infectious.values() for name in names}
    names = ["t", "_elapsed", "_ahead", *model.parameters, *model.inputs, *model.states]
    names += map(str, met.values())
    now = Moment(model, {name: symbol(name) for name in names}, None, SYMPY)
    susceptible = {ends(flow)[0] for flow in infectious}
    infected = [name for name in model.drained if name not in susceptible]
    F, V = sympy.zeros(len(infected)), sympy.zeros(len(infected))
    for (flow, rate), (j, name) in product(model.flows.items(), enumerate(infected)):
        for end, sign in zip(ends(flow), (1, -1), strict=True):
            if end in infected and flow in infectious and name in met:
                F[infected.index(end), j] += tidy(now(rate)).diff(met[name])
            elif end in infected and flow not in infectious:
                V[infected.index(end), j] += sign * tidy(now(rate)).diff(symbol(name))
    if met.keys() <= {*infected} and V.det() != 0:
        formula = sympy.factor_terms((F * V.inv(method="LU")).trace())
        with contextlib.suppress(InputError):  # not all that SymPy writes is an expression of ours
            text = str(formula.subs(dict.fromkeys(met.values(), 0)))
            text = text.replace("Max(", "max(").replace("Min(", "min(")
            if {*names_in(text)} <= {*names, "pi"}:
                return text
    raise InputError(
        "No formula for Re could be found from the flows. Declare that of a single population, as "
        "in derived={'Re': 'beta * S / gamma'}."
    )
