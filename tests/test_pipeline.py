"""The pipeline's wiring, run by DVC itself on a copy whose slow stages only touch their outputs."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from paper import fingerprint, params, paths

STAGES = params.load(paths.PIPELINE)["stages"]
ABLATIONS = {"ablation_noise", "ablation_reporting", "ablation_start"}
SYNTHETIC = {"random", "seasonal", "lockdown", *ABLATIONS}
FITS = {f"fit@{name}" for name in SYNTHETIC}


def listed(*stages):
    return {file for stage in stages for file in fingerprint.files_of(stage)}


def outputs(stage):
    entries = [*stage["outs"], *stage.get("metrics", [])]
    return [it if isinstance(it, str) else next(iter(it)) for it in entries]


def imported_by(statement):
    """The project's files that a statement loads, package markers aside."""
    report = "for it in [*sys.modules.values()]: print(vars(it).get('__file__'))"
    code = f"import sys\n{statement}\n{report}"
    lines = subprocess.check_output([sys.executable, "-c", code], cwd=paths.NOTEBOOKS, text=True)
    files = {Path(line) for line in lines.splitlines() if not line.endswith("__init__.py")}
    homes = paths.ROOT / "sirlib", paths.NOTEBOOKS
    return {file for file in files if any(map(file.is_relative_to, homes))}


class Copy:
    """The project in a folder of its own, with no mirror and addresses that refuse connections."""

    def __init__(self, root, port):
        self.root = root
        shutil.copytree(paths.ROOT / "sirlib", root / "sirlib")
        shutil.copytree(paths.NOTEBOOKS, root / "notebooks", ignore=lambda *_: ["executed"])
        for name in ("params.yaml", ".dvcignore", "data/paper_values.yaml", "data/sources.yaml"):
            shutil.copy(paths.ROOT / name, paths.prepared(root / name))
        sources = root / "data/sources.yaml"
        sources.write_text(re.sub(r"https://\S+", f"http://127.0.0.1:{port}/", sources.read_text()))
        settings = (paths.ROOT / ".dvc/config").read_text() + "    no_scm = true\n"
        paths.prepared(root / ".dvc/config").write_text(settings)

        stages = params.load(paths.PIPELINE)["stages"]
        for name, entry in stages.items():
            stage = entry.get("do", entry)
            if not re.search("paper.(download|fingerprint)", stage["cmd"]):
                label = f"{name}@${{key}}" if "do" in entry else name
                writes = [f"echo $$ > {it}" for it in outputs(stage)]
                stage["cmd"] = " && ".join([f"echo {label} >> log", *writes])
        (root / "dvc.yaml").write_text(yaml.safe_dump({"stages": stages}, sort_keys=False))
        for folder in ("figures/tables", "figures/results", "data/fits"):
            (root / folder).mkdir(parents=True)

    def python(self, *arguments, **variables):
        """The finished process, and the names of the slow stages that ran."""
        log = self.root / "log"
        log.write_text("")
        environment = {key: it for key, it in os.environ.items() if not key.startswith("SIRLIB_")}
        environment |= {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "DVC_SITE_CACHE_DIR": str(self.root / ".dvc/site"),
            "no_proxy": "*",
        }
        process = subprocess.run(
            [sys.executable, "-m", *arguments],
            cwd=self.root / "notebooks" if "paper" in arguments[0] else self.root,
            env=environment | variables,
            capture_output=True,
            text=True,
        )
        return process, set(log.read_text().split())

    def edit(self, name, old, new):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.fixture
def copy(tmp_path):
    with socket.socket() as closed:  # bound but not listening, so nothing else can take the port
        closed.bind(("127.0.0.1", 0))
        yield Copy(tmp_path, closed.getsockname()[1])


def test_a_change_reruns_only_what_depends_on_it(copy, published):
    mirror = {"SIRLIB_DATA_MIRROR": str(published("covidtesting.csv").parent.resolve())}
    published("re_estimates_on.dat")

    def rerun():
        process, ran = copy.python("paper.pipeline", **mirror)
        assert process.returncode == 0, process.stderr
        return ran

    notebooks = {"model", "ontario", *SYNTHETIC}
    assert rerun() == {*FITS, "fit_ontario", *notebooks, "comparison"}
    copy.edit("params.yaml", "amplitude: 0.06", "amplitude: 0.05")
    copy.edit("sirlib/cli/__init__.py", '"""', '"""Changed. ')
    assert rerun() == {"fit@seasonal", "seasonal", "model", "comparison"}
    copy.edit("sirlib/plots.py", '"""', '"""Changed. ')
    assert rerun() == {*notebooks, "comparison"}


def test_without_data_everything_synthetic_is_made_and_ontario_is_left_alone(copy):
    tracked = [copy.root / it for it in outputs(STAGES["ontario"]) if not it.endswith(".pdf")]
    for path in tracked:
        path.write_text("from the repository")

    process, ran = copy.python("paper.pipeline", "--force")
    assert process.returncode == 0, process.stderr
    assert ran == {*FITS, "model", *SYNTHETIC, "comparison"}
    ending = "\n".join(process.stdout.splitlines()[-3:])
    assert "Ontario was NOT regenerated" in ending and "SIRLIB_DATA_MIRROR=" in ending

    process, ran = copy.python("dvc", "repro")
    assert process.returncode != 0 and not ran
    assert "download_ontario" in process.stderr and "SIRLIB_DATA_MIRROR=" in process.stderr
    assert all(path.read_text() == "from the repository" for path in tracked)

    process, ran = copy.python("paper.pipeline", SIRLIB_REQUIRE_DATA="1")
    assert process.returncode != 0 and not ran


def test_the_lists_of_source_files_are_complete():
    fitting = listed("model_code", "fitting_code")
    assert imported_by("import paper.synthetic") <= listed("model_code")
    # Fit's methods for states and forecasts import these, but fitting calls none of them.
    idle = {paths.ROOT / "sirlib/states.py", paths.ROOT / "sirlib/smoother.py"}
    assert imported_by("import paper.fits, sirlib.kernel.loops") - fitting <= idle
    drawing = imported_by("from paper import displays, fits, panels, results, run")
    assert drawing <= fitting | listed("drawing_code")
    assert imported_by("import paper.comparison") <= listed("comparison")


def test_the_gallery_shows_all_17_figures_and_links_every_table():
    made = [it for stage in STAGES.values() for it in outputs(stage.get("do", stage))]
    pictures = sorted(Path(it).name for it in made if it.endswith(".png"))
    assert [it[:5] for it in pictures] == [f"fig{number:02}" for number in range(1, 18)]
    gallery = (paths.ROOT / "figures/README.md").read_text(encoding="utf-8")
    for name in (it for it in made if it.endswith((".png", ".md"))):
        assert f"({name.removeprefix('figures/')})" in gallery
