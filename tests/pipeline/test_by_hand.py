"""A notebook run by hand: with the command at its end, or in JupyterLab."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest
from paper import params, paths
from runner import run

NOTEBOOKS = sorted([*paths.NOTEBOOKS.glob("*.py"), *paths.STUDIES.glob("*.py")])


def command_of(notebook):
    return re.search(r"```sh\n(.*?)```", jupytext.read(notebook).cells[-1].source, re.S)[1]


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_ends_with_a_command_that_changes_one_of_its_parameters(notebook):
    words = shlex.split(command_of(notebook), comments=True)
    assert notebook.relative_to(paths.ROOT).as_posix() in words
    assert words[words.index("--cwd") + 1] == notebook.parent.name
    if "-y" in words:
        changes = params.parse(words[words.index("-y") + 1])
    else:
        changes = {words[words.index("-p") + 1]: params.parse(words[words.index("-p") + 2])}
    defaults = run.defaults(notebook)
    assert all(defaults[name] != value for name, value in changes.items())


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_reads_as_a_chapter_and_its_folder_lists_it(notebook):
    opening = jupytext.read(notebook).cells[0].source
    assert "```" not in opening and ("?" in opening or notebook.parent == paths.STUDIES)
    tree = ast.parse(notebook.read_text(encoding="utf-8"))
    sentences = [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
    assert not any(isinstance(part, ast.IfExp) for each in sentences for part in ast.walk(each))
    assert f"{notebook.stem}.md" in (notebook.parent / "README.md").read_text(encoding="utf-8")


def test_the_command_works_from_the_root(tmp_path):
    command = command_of(paths.NOTEBOOKS / "explore.py")
    assert (paths.ROOT / "scratch").is_dir()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    command = command.replace("scratch/", f"{tmp_path}/")
    subprocess.run(
        command, shell=True, cwd=paths.ROOT, env=environment | {"PATH": path}, check=True
    )
    cells = nbformat.read(tmp_path / "explore.ipynb", 4).cells
    assert any('case = "lockdown"' in cell.source for cell in cells)
    assert any(
        "image/png" in output.get("data", {})
        for cell in cells
        for output in cell.get("outputs", [])
    )


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_saving_in_jupyterlab_keeps_the_outputs_and_changes_no_tracked_file(notebook, tmp_path):
    shutil.copy(notebook, tmp_path)
    lab = jupytext.TextFileContentsManager(root_dir=str(tmp_path))
    opened = lab.get(notebook.name, type="notebook")
    # A run leaves these in the metadata.
    opened["content"].metadata.language_info = {"name": "python", "version": "3.11"}
    opened["content"].metadata.kernelspec.display_name = "Python 3 (ipykernel)"
    last = [cell for cell in opened["content"].cells if cell.cell_type == "code"][-1]
    last.outputs, last.metadata.editable = [nbformat.v4.new_output("stream", text="kept")], True
    lab.save(opened, notebook.name)
    assert (tmp_path / notebook.name).read_bytes() == notebook.read_bytes()
    cells = lab.get(notebook.name, type="notebook")["content"].cells
    assert [out.text for cell in cells for out in cell.get("outputs", [])] == ["kept"]
