"""Runs a notebook through papermill, and writes a Markdown copy with its results.

    python -m runner.run NOTEBOOK [--set NAME=VALUE]... [SECTION | NAME=SECTION]... [--params FILE]

papermill passes the notebook those settings of params.yaml that its stage lists in dvc.yaml, and
the arguments replace some of them. Each key of a SECTION of the params FILE sets the parameter of
that name, and NAME=SECTION sets one parameter to the whole section. `--set priors.rho=...` sets a
part of a parameter. Outside the pipeline the results go to scratch/, or to SIRLIB_OUTPUT_DIR.
"""

import argparse
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import papermill
from paper import params, paths

from runner import render
from runner.kernel import OwnKernel
from runner.kernel import portable_arithmetic as portable_arithmetic


def locate(notebook: str | Path) -> Path:
    """A notebook given by its path, or by its name in notebooks/ or studies/."""
    name = Path(notebook).with_suffix(".py").name.removeprefix("study_")
    for path in (Path(notebook), paths.NOTEBOOKS / name, paths.STUDIES / name):
        if path.is_file():
            return path.resolve()
    raise ValueError(f"There is no notebook {notebook}.")


def defaults(notebook: str | Path) -> dict[str, Any]:
    """The values that the notebook's `parameters` cell sets."""
    cells = jupytext.read(locate(notebook)).cells
    tagged = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    if len(tagged) != 1:
        raise ValueError(f"{notebook} needs one cell tagged `parameters`, and has {len(tagged)}.")
    values: dict[str, Any] = {}
    exec(tagged[0].source, {}, values)
    return {name: value for name, value in values.items() if not callable(value)}


def injected(notebook: str | Path) -> dict[str, Any]:
    """The parameters that the notebook takes from params.yaml.

    They are the `params` of its stage, so DVC watches exactly what is passed. A section sets the
    parameter of its own name if there is one, and otherwise those that are named by its keys.
    """
    known, command = defaults(notebook), f"runner.run {locate(notebook).stem} "
    values: dict[str, Any] = {}
    for pipeline in filter(Path.exists, (paths.PIPELINE, paths.STUDIES / "dvc.yaml")):
        for stage in params.load(pipeline)["stages"].values():
            is_its_own = command in f"{stage.get('cmd')} "
            for setting in stage.get("params", []) if is_its_own else ():
                name, value = setting.split(".")[-1], params.setting(setting)
                values |= value if isinstance(value, dict) and name not in known else {name: value}
    return {name: value for name, value in values.items() if name in known}


def settings(sections: Iterable[str], path: Path = paths.PARAMS) -> dict[str, Any]:
    """The parameters that some SECTION and NAME=SECTION arguments stand for."""
    values: dict[str, Any] = {}
    for argument in sections:
        name, _, section = argument.rpartition("=")
        found = params.section(section, path)
        values |= {name: found} if name else found
    return values


def run(notebook: str | Path, parameters: Mapping[str, Any]) -> Path:
    """Executes the notebook with this interpreter, and returns the path of the executed copy."""
    path, known = locate(notebook), defaults(notebook)
    # Every notebook makes its own fits, so this released parameter has nothing to choose.
    parameters = {name: value for name, value in parameters.items() if name != "use_saved_fits"}
    # papermill only warns of these, and a misspelt setting would pass for an experiment.
    if unknown := sorted(parameters.keys() - known.keys()):
        raise ValueError(
            f"{path.name} has no parameter {', '.join(unknown)}. It has: {', '.join(known)}."
        )
    home = paths.output_root() / ("studies" if path.parent == paths.STUDIES else "notebooks")
    executed = paths.prepared(home / "executed" / f"{path.stem}.ipynb")
    document = jupytext.read(path)
    document.metadata.pop("jupytext", None)
    document.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(document, executed)
    document = papermill.execute_notebook(
        executed,
        executed,
        parameters := injected(notebook) | parameters,
        language="python",
        cwd=path.parent,
        progress_bar=False,
        request_save_on_cell_execute=False,
        kernel_manager_class=OwnKernel,
        shutdown_kernel="immediate",
    )
    changed = {name: value for name, value in parameters.items() if value != known[name]}
    render.write_markdown(document, changed, home / "rendered" / f"{path.stem}.md")
    return executed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m runner.run",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("notebook")
    parser.add_argument("sections", nargs="*")
    parser.add_argument("--params", type=Path, default=paths.PARAMS)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_intermixed_args(arguments)
    if options.params != paths.PARAMS and not options.sections:
        parser.error("--params needs the names of the sections to take from that file.")
    try:
        values = settings(options.sections, options.params)
        for assignment in options.set:
            name, _, text = assignment.partition("=")
            name, _, key = name.partition(".")
            value = params.parse(text)
            if key:
                whole = (defaults(options.notebook) | injected(options.notebook) | values).get(name)
                if not isinstance(whole, dict):
                    raise ValueError(f"The notebook has no parameter {name} with parts to set.")
                value = params.changed(whole, {key: value}, name)
            values[name] = value
        executed = run(options.notebook, values)
    except (ValueError, OSError, papermill.PapermillExecutionError) as error:
        print(error, file=sys.stderr)
        return 1
    print(f"Ran {executed.stem}. Its results are under {paths.output_root()}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
