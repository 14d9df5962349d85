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
from paper import params, paths

STAGES = params.load(paths.PIPELINE)["stages"]
NOTEBOOKS = {name for name, stage in STAGES.items() if "runner.run" in stage.get("cmd", "")}


def outputs(stage):
    entries = [*stage.get("outs", []), *stage.get("metrics", [])]
    return [entry if isinstance(entry, str) else next(iter(entry)) for entry in entries]


class Copy:
    """The project as an archive gives it, with no mirror and addresses that refuse connections."""

    def __init__(self, root, port):
        self.root = root
        shutil.copytree(paths.ROOT / "sirlib", root / "sirlib")
        shutil.copytree(paths.NOTEBOOKS, root / "notebooks", ignore=lambda *_: ["executed"])
        data = "data/paper_values.yaml", "data/sources.yaml", "studies/sources.yaml"
        for name in ("params.yaml", ".dvcignore", ".dvc/config", *data):
            shutil.copy(paths.ROOT / name, paths.prepared(root / name))
        for sources in root.glob("*/sources.yaml"):
            text = re.sub(r"https://\S+", f"http://127.0.0.1:{port}/", sources.read_text("utf-8"))
            sources.write_text(text, encoding="utf-8")

        stages = params.load(paths.PIPELINE)["stages"]
        for name in (*NOTEBOOKS, "comparison", "panels"):
            writes = [f"echo $$ > {path}" for path in outputs(stages[name])]
            commands = " && ".join([f"echo {name} >> log", *writes])
            stages[name]["cmd"] = f"{commands} # {stages[name]['cmd']}"
            for path in outputs(stages[name]):
                paths.prepared(root / path)
        for stage in (stages["fit"]["do"], stages["fit_ontario"]):
            stage["cmd"] = "true"
        (root / "dvc.yaml").write_text(yaml.safe_dump({"stages": stages}, sort_keys=False))

    def python(self, *arguments, **variables):
        """The finished process, and the names of the slow stages that ran."""
        log = self.root / "log"
        log.write_text("")
        environment = {key: os.environ[key] for key in os.environ if not key.startswith("SIRLIB_")}
        environment |= {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "DVC_SITE_CACHE_DIR": str(self.root / ".dvc/site"),
            "no_proxy": "*",
        }
        process = subprocess.run(
            [sys.executable, "-m", *arguments],
            cwd=self.root / "notebooks" if arguments[0] != "dvc" else self.root,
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
        process, ran = copy.python("runner.pipeline", **mirror)
        assert process.returncode == 0, process.stderr
        return ran

    assert rerun() == {*NOTEBOOKS, "comparison", "panels"}
    copy.edit("params.yaml", "amplitude: 0.06", "amplitude: 0.05")
    assert rerun() == {"seasonal", "model", "comparison", "panels"}

    copy.edit("sirlib/models.py", '"""', '"""Changed. ')
    process, ran = copy.python("dvc", "repro", "fit@random", "fit_ontario", "lockdown", **mirror)
    assert process.returncode == 0, process.stderr
    assert ran == {"random", "ontario", "lockdown"}


def test_without_data_everything_synthetic_is_made_and_ontario_is_left_alone(copy):
    tracked = [copy.root / name for name in outputs(STAGES["ontario"]) if not name.endswith(".pdf")]
    for path in tracked:
        path.write_text("from the repository")

    process, ran = copy.python("runner.pipeline", "--force")
    assert process.returncode == 0, process.stderr
    synthetic = {name for name in NOTEBOOKS if "data/raw" not in str(STAGES[name]["deps"])}
    assert ran == {*synthetic, "comparison", "panels"} and len(synthetic) >= 8
    ending = "\n".join(process.stdout.splitlines()[-5:])
    assert "ontario was NOT regenerated" in ending and "SIRLIB_DATA_MIRROR=" in ending

    process, ran = copy.python("dvc", "repro")
    assert process.returncode != 0 and "ontario" not in ran
    assert "download_ontario" in process.stderr and "SIRLIB_DATA_MIRROR=" in process.stderr
    assert all(path.read_text() == "from the repository" for path in tracked)

    process, ran = copy.python("runner.pipeline", SIRLIB_REQUIRE_DATA="1")
    assert process.returncode != 0 and not ran


def test_studies_wait_for_what_they_read_and_are_skipped_if_their_data_are_missing(copy):
    def study(name, *deps):
        command = f"echo {name} >> log # runner.run"
        return {"wdir": "..", "cmd": command, "deps": ["sirlib", *deps]}

    stages = {
        "data": params.load(paths.STUDIES / "dvc.yaml")["stages"]["data"],
        "simulated": study("simulated"),
        "other": study("other"),
        "tuning": study("tuning") | {"outs": [{"sirlib/tuned": {"cache": False}}]},
        "real": study("real", "data/raw/rki_nowcast.csv", "data/raw/hubs/uscovid/truth.csv"),
    }
    stages["tuning"] |= {"cmd": "sleep 1; echo tuning > sirlib/tuned # runner.run", "deps": []}
    stages["simulated"]["cmd"] = "cat sirlib/tuned >> log && " + stages["simulated"]["cmd"]
    (copy.root / "studies/dvc.yaml").write_text(yaml.safe_dump({"stages": stages}))
    chosen = "real", "simulated", "tuning"
    process, ran = copy.python("runner.pipeline", "--jobs", "2", "--studies", *chosen)
    assert (process.returncode, ran) == (0, {"simulated", "tuning"}), process.stderr
    for reason in (
        "real was NOT regenerated, for want of rki_nowcast.csv, hubs/uscovid/truth.csv",
        "the recipe rki: Could not obtain Nowcast_R_aktuell.csv",
        "no connection",
        "make hub-tables HUB=uscovid",
    ):
        assert reason in process.stdout
    process, ran = copy.python("runner.pipeline", "--studies", "simulate")
    assert process.returncode != 0 and "no study simulate." in process.stderr


def test_a_failed_notebook_fails_the_pipeline(copy):
    copy.edit("dvc.yaml", "echo seasonal >> log", "exit 1")
    process, ran = copy.python("runner.pipeline")
    assert process.returncode != 0 and "comparison" not in ran


def test_a_notebook_runs_the_sirlib_of_its_own_checkout(copy):
    copy.edit("sirlib/models.py", "Default.of(1 / 14)", "Default.of(1 / 8)")
    cells = '# %% tags=["parameters"]\n\n# %%\nimport sirlib\nsirlib.models.PAPER.parameters'
    (copy.root / "notebooks/book.py").write_text(cells)
    process, _ = copy.python("paper.run", "book", PYTHONPATH=str(paths.ROOT))
    assert process.returncode == 0, process.stderr
    assert "'gamma': 0.125" in (copy.root / "scratch/notebooks/rendered/book.md").read_text()


def test_the_gallery_shows_all_17_figures_and_links_every_table():
    made = " ".join(path for stage in STAGES.values() for path in outputs(stage))
    gallery = (paths.ROOT / "figures/README.md").read_text(encoding="utf-8")
    pictures = re.findall(r"\((fig\d\d_\w+\.png)\)", gallery)
    assert [name[:5] for name in pictures[:17]] == [f"fig{number:02}" for number in range(1, 18)]
    tables = re.findall(r"\((tables/\w+\.md)\)", gallery)
    assert len(tables) >= 6
    assert [name for name in (*pictures, *tables) if f"figures/{name}" not in made] == []
