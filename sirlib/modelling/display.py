"""A model as its equations and priors, for a terminal or a notebook."""

import html
import re
from collections.abc import Iterator
from typing import Any

from sirlib.modelling.declaration import Declaration, Observation, ends

_Row = tuple[str, str]


def as_text(model: Declaration) -> str:
    lines = [_headline(model)]
    for title, rows in _sections(model).items():
        width = max(len(left) for left, _ in rows)
        lines += [title, *(f"  {left:{width}} {right}" for left, right in rows)]
    return "\n".join(lines)


def as_html(model: Declaration) -> str:
    cell, lines = "<{0} {1}style='text-align: left'>{2}</{0}>".format, []
    for title, rows in _sections(model).items():
        lines.append(cell("th", "colspan='2' ", title))
        lines += ["".join(cell("td", "", html.escape(text)) for text in row) for row in rows]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<p>{html.escape(_headline(model))}</p><table>{table}</table>"


def _headline(model: Declaration) -> str:
    options = _options(steps_per_day=model.steps_per_day, nonnegative=model.nonnegative)
    return f"{model.name}{options}"


def _sections(model: Declaration) -> dict[str, list[_Row]]:
    priors = {name: given for name, given in model.parameters.items() if isinstance(given, str)}
    sections = {
        "Dynamics": [*_dynamics(model)],
        "Reports": [(name, f"~ {_law(stream)}") for name, stream in model.observed.items()],
        "Derived": [(name, f"= {text}") for name, text in model.derived.items()],
        "Start": [*_start(model)],
        "Priors": [(name, f"~ {prior}") for name, prior in priors.items()],
        "Given": [
            *((name, "is a covariate") for name in model.covariates),
            *(
                (name, "needs a value or a prior" if value is None else f"= {value:.6g}")
                for name, value in model.parameters.items()
                if name not in priors
            ),
        ],
    }
    return {title: rows for title, rows in sections.items() if rows}


def _dynamics(model: Declaration) -> Iterator[_Row]:
    for name in model.compartments:
        terms = [
            f"{sign} {_factor(rate)}"
            for side, sign in ((1, "+"), (0, "-"))
            for flow, rate in model.flows.items()
            if ends(flow)[side] == name
        ]
        size = model.individuals_in(name)
        chance = f", by chance among {size} {'whole ' * model.discrete}individuals"
        yield f"d{name}/dt", f"= {' '.join(terms).removeprefix('+ ') or 0}{chance if size else ''}"
    for name, drift in model.drifting.items():
        parts = {"dt": drift.trend, "dW": drift.strength}
        terms = [f"{_factor(size)} {step}" for step, size in parts.items() if size != 0]
        yield f"d log({name})" if drift.log else f"d{name}", f"= {' + '.join(terms) or 0}"


def _start(model: Declaration) -> Iterator[_Row]:
    for name, value in model.compartments.items():
        yield (
            name,
            f"= {value}{_options(sd=model.start_sd.get(name), anchor=model.anchor.get(name))}",
        )
    for name, drift in model.drifting.items():
        yield (
            name,
            f"= {drift.start}{_options(**{'sd of log' if drift.log else 'sd': drift.start_sd})}",
        )
    yield from ((flow, f"has an sd of {sd}") for flow, sd in model.start_sd.items() if "->" in flow)


def _law(stream: Observation) -> str:
    law = "negative binomial" if stream.counts else "lognormal" if stream.log else "normal"
    law = law if stream.trials is None else "beta-binomial"
    others = {
        key: given for key, given in vars(stream).items() if key not in ("mean", "counts", "log")
    }
    return f"{law}({stream.mean}{_options(**others)})"


def _options(**given: Any) -> str:
    given = {
        key: f"{each:.6g}" if isinstance(each, float) and each else each
        for key, each in given.items()
    }
    return "".join(f", {k}" if v is True else f", {k}: {v}" for k, v in given.items() if v)


def _factor(expression: Any) -> str:
    """In brackets if it is a sum, or anything else that a sign or a product would break up."""
    text = depth_zero = str(expression).strip()
    while (inner := re.sub(r"\([^()]*\)", "", depth_zero)) != depth_zero:
        depth_zero = inner
    return text if re.fullmatch(r"[\w.]*(\s*[*/]+\s*[\w.]*)*", depth_zero) else f"({text})"
