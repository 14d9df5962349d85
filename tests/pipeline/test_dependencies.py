"""Each stage depends on the code, settings and data that it uses, and on no other code."""

import ast
import re

import jupytext
import pytest
from paper import params, paths
from runner import run

STAGES = {
    name: stage
    for pipeline in (paths.PIPELINE, paths.STUDIES / "dvc.yaml")
    for name, stage in params.load(pipeline)["stages"].items()
    if "runner.run" in stage.get("cmd", "")
}
WHOLE = {"sirlib": "sirlib", "sirwatch": "sirwatch", "paper": "notebooks/paper"}


def code_used_by(path, found):
    """Adds the project's packages that a file imports, and the studies' modules one by one."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, module, *_ = [*f"{prefix}{alias.name}".split("."), ""]
                shared = f"studies/{package}/{module}.py"
                if package in WHOLE:
                    found.add(WHOLE[package])
                elif shared not in found and (paths.ROOT / shared).is_file():
                    found.add(shared)
                    code_used_by(paths.ROOT / shared, found)
    return found


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_lists_exactly_the_code_that_it_imports(name):
    notebook = run.locate(STAGES[name]["cmd"].split()[6])
    own = {notebook.relative_to(paths.ROOT).as_posix(), "sirlib", "notebooks/paper"}
    own.add("notebooks/runner")
    inputs = ("data/", "studies/earlier_models.json")
    listed = {path for path in STAGES[name]["deps"] if not path.startswith(inputs)}
    if name == "tuning":  # it writes into sirwatch, so it lists the rest of that piece by piece
        rest = {f"sirwatch/{path.name}" for path in (paths.ROOT / "sirwatch").glob("[!.]*")}
        listed ^= rest - {"sirwatch/tuned.json", "sirwatch/__pycache__"} | {"sirwatch"}
    if name == "mishaps":  # so does this, and since the tuning reads it, it lists only what it runs
        listed = {"sirwatch" if path.startswith("sirwatch/") else path for path in listed}
    assert listed == code_used_by(notebook, own)


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_lists_every_setting_that_it_reads(name):
    files = [paths.ROOT / path for path in STAGES[name]["deps"] if path.endswith(".py")]
    text = "".join(path.read_text(encoding="utf-8") for path in files)
    read = re.findall(r'setting\("(.*?)"\)', text)
    read += ["simulation"] * ("synthetic.generate" in text) + ["model"] * ("assumptions.m" in text)
    declared = set(STAGES[name].get("params", []))
    assert [name for name in read if not {name, name.split(".")[0]} & declared] == []


@pytest.mark.parametrize("name", STAGES)
def test_a_parameters_cell_holds_plain_values_that_equal_the_settings(name):
    notebook = STAGES[name]["cmd"].split()[6]
    passed, cell = run.injected(notebook), run.defaults(notebook)
    assert passed == {key: cell[key] for key in passed}
    if name in params.load(paths.PIPELINE)["stages"]:
        assert cell.keys() == passed.keys()
    cells = jupytext.read(run.locate(notebook)).cells
    (source,) = (each.source for each in cells if "parameters" in each.metadata.get("tags", []))
    assert not any(isinstance(node, ast.Call) for node in ast.walk(ast.parse(source)))


def test_every_setting_is_passed_to_some_notebook():
    passed = [run.injected(stage["cmd"].split()[6]) for stage in STAGES.values()]
    for section in params.load().values():
        for key, value in section.items():
            assert any(each.get(key) == value or section in each.values() for each in passed), key


def test_nothing_of_the_paper_uses_surveillance():
    for path in paths.NOTEBOOKS.glob("*/*.py"):
        assert "sirwatch" not in code_used_by(path, set())
    for stage in params.load(paths.PIPELINE)["stages"].values():
        assert "sirwatch" not in stage.get("deps", [])


def test_every_file_that_a_study_reads_has_a_stage_and_a_way_to_get_it():
    sources = params.load(paths.STUDY_SOURCES)
    inputs = {name for entry in sources.values() for name in entry.get("inputs", [])}
    staged = set(params.load(paths.STUDIES / "dvc.yaml")["stages"]["data"]["foreach"])
    assert staged | inputs == set(sources)
    assert all(entry.keys() & {"addresses", "recipe", "by_hand"} for entry in sources.values())
    assert all("sha256" in sources[name] for name in staged)
    for stage in STAGES.values():
        read = {path[len("data/raw/") :] for path in stage["deps"] if path.startswith("data/raw/")}
        assert read <= staged | set(params.load(paths.SOURCES))
