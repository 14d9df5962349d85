"""The notebooks, their runner and their output."""

import json
import re
import sys

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypdf
import pytest
from paper import cutting, params, paths, slots, tables
from runner import run

STAGES = {
    name: stage
    for name, stage in params.load(paths.PIPELINE)["stages"].items()
    if "runner.run" in stage.get("cmd", "")
}
# Settings, with the conclusions that they must bring, and the default ones that they must remove.
OTHER_SETTINGS = {
    "random": (
        {"rho": 0.5, "i0": 0.0003},
        ["`random.rho` is 0.5 in place of 0.25", "anchor is wrong", "fit misses", "not scored"],
        ["are the paper's own", "anchor is harmless", "fit recovers", "reports are the same"],
    ),
    "ablation_noise": ({"q_xi_values": [0.005]}, ["which is about right"], ["too sure of itself"]),
    "ablation_reporting": ({"rho_values": [0.25]}, ["little to make up"], ["susceptibles run out"]),
    "ablation_start": ({"i0_values": [0.001]}, ["No imposed $I_0$"], ["lasts all year"]),
    "seasonal": ({"gamma": "1/10"}, ["assume $\\gamma$ = 0.1 where the truth is 0.0714"], []),
    "lockdown": ({"drop": 0, "baseline": 0.1}, ["not the filter's largest"], ["it lags behind"]),
    "ontario": ({"priors": {"rho": "uniform(0.14, 1)"}}, ["moved"], ["not a finding"]),
    "beyond_ontario": (
        {"refined_samples": 100, "steps_per_day": 2, "extra_priors": {"q_rho": "uniform(1, 2)"}},
        ["the reports reject it"],
        [],
    ),
    "shutdown": (
        {"other_days": [], "other_shares": [0.5], "paths": 50, "steps_per_day": 2},
        [],
        [],
    ),
    "oscillator": ({"damping": 0.2, "steps_per_reading": 20}, ["the truth is 0.2"], []),
}
NOTEBOOK = """# %% tags=["parameters"]
rate = 1.0
whole = {}

# %%
import json, sys
import numpy, threadpoolctl
from paper import paths
routines = [each.get("architecture") for each in threadpoolctl.threadpool_info()]
routines += numpy.show_config("dicts")["SIMD Extensions"].get("found", [])
(paths.output_root() / "seen.json").write_text(json.dumps([rate, whole, sys.executable, routines]))
"""
SHOWING = r"""# %% [markdown]
# $$ a \, b $$

# %% tags=["parameters"]
seed = 0

# %%
import warnings
import matplotlib.pyplot as plt, pandas as pd
from paper.output import save_figure, say
from sirlib.toolkit import progress_bar

with progress_bar(True, total=2) as bar:
    for word in ["one", "two"]:
        bar.update()
        print(word, flush=True)
        warnings.warn("This names a file of this machine.")
pd.DataFrame({"x": [seed]})

# %%
save_figure(plt.subplots()[0], "saved")

# %%
plt.plot([1, 2])

# %%
say(f"The seed is {seed}.")
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.setenv("SIRLIB_OUTPUT_DIR", str(tmp_path))
    with plt.rc_context():
        yield


def notebook_of(stage):
    return run.locate(STAGES[stage]["cmd"].split()[-1])


@pytest.mark.parametrize("stage", STAGES)
def test_a_notebook_follows_its_settings_and_writes_what_its_stage_declares(
    stage, tmp_path, published, monkeypatch
):
    for dependency in STAGES[stage]["deps"]:
        if dependency.startswith("data/raw/"):
            published(dependency.removeprefix("data/raw/"))
    changes, said, unsaid = OTHER_SETTINGS.get(stage, ({}, [], []))
    names, prose = {}, []
    monkeypatch.setattr("paper.output.Markdown", prose.append)
    for cell in jupytext.read(notebook_of(stage)).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            assert changes.keys() <= names.keys()
            names |= {"samples": 200} | changes  # few, for speed: the numbers are tested elsewhere
    text = " ".join(" ".join(prose).split())
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []
    if stage in OTHER_SETTINGS:
        tracked = (paths.NOTEBOOKS / f"rendered/{notebook_of(stage).stem}.md").read_text("utf-8")
        assert [phrase for phrase in unsaid if phrase not in " ".join(tracked.split())] == []
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("figures/**/*.*")}
    cutting.cut_sheets()
    labels = [
        label
        for sheet in tmp_path.glob("figures/sheets/*")
        for label in slots.SLOTS[sheet.stem].labels
    ]
    for panel in (paths.panels() / f"{label}.pdf" for label in labels):
        (page,) = pypdf.PdfReader(panel).pages
        (size,) = (each.size for each in slots.SLOTS.values() if panel.stem in each.labels)
        assert np.divide(page.mediabox[2:], 72) == pytest.approx(size)
    outs = [*STAGES[stage]["outs"], *STAGES[stage].get("metrics", [])]
    declared = {out if isinstance(out, str) else next(iter(out)) for out in outs}
    assert written | {f"notebooks/rendered/{notebook_of(stage).stem}.md"} == declared


def test_papermill_is_given_the_settings_of_the_stage(monkeypatch):
    settings = params.load()
    settings["model"]["gamma"], settings["ablation_noise"]["samples"] = "1/10", 123
    original = params.load
    monkeypatch.setattr(
        params, "load", lambda path: settings if path == paths.PARAMS else original(path)
    )
    monkeypatch.setattr("papermill.execute_notebook", lambda *given, **_: sys.exit(given[2]))
    with pytest.raises(SystemExit) as stopped:
        run.run("03_ablation_noise", {"seed": 5})
    passed = stopped.value.code
    assert (passed["gamma"], passed["samples"], passed["seed"]) == ("1/10", 123, 5)
    assert passed["random"] == settings["random"]


def test_only_the_pipeline_writes_over_tracked_files(monkeypatch):
    monkeypatch.delenv("SIRLIB_OUTPUT_DIR")
    monkeypatch.delenv("DVC_STAGE", raising=False)
    assert paths.figures() == paths.ROOT / "scratch/figures"
    monkeypatch.setenv("DVC_STAGE", "random")
    assert paths.figures() == paths.ROOT / "figures"


def test_the_rendered_copy_has_the_results_and_nothing_that_varies(tmp_path):
    (tmp_path / "book.py").write_text(SHOWING)
    run.run(tmp_path / "book.py", {"seed": 7, "use_saved_fits": True})
    folder = tmp_path / "notebooks/rendered"
    text = (folder / "book.md").read_text(encoding="utf-8")
    assert "`seed = 7`" in text and "```math\na \\, b\n```" in text
    assert "| x |\n| ---: |\n| 7 |" in text and "```text\none\ntwo\n```" in text
    assert "The seed is 7." in text and "The seed is {seed}" not in text
    assert re.findall(r"!\[.*\]\((.*)\)", text) == ["../../figures/saved.png", "book/figure1.png"]
    assert [path.name for path in folder.rglob("*.png")] == ["figure1.png"]
    assert "widget" not in (tmp_path / "notebooks/executed/book.ipynb").read_text(encoding="utf-8")
    assert not re.search(rf"0x|\d\d:\d\d|{tmp_path}", text)


def test_the_runner_passes_settings_to_a_kernel_of_this_environment(tmp_path, monkeypatch):
    stranger = paths.prepared(tmp_path / "jupyter" / "kernels" / "python3" / "kernel.json")
    stranger.write_text('{"argv": ["false"], "display_name": "Other", "language": "python"}')
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    (tmp_path / "book.py").write_text(NOTEBOOK)
    (tmp_path / "other.yaml").write_text("outer:\n  inner:\n    rate: 1e-3\n")
    arguments = [tmp_path / "book.py", "outer.inner", "whole=outer.inner"]
    assert run.main([*map(str, arguments), "--params", str(tmp_path / "other.yaml")]) == 0
    *seen, routines = json.loads((tmp_path / "seen.json").read_text())
    assert seen == [0.001, {"rate": 0.001}, sys.executable]
    if run.portable_arithmetic():  # as on any recent x86-64
        assert not re.search("Nehalem|AVX512|V4", str(routines))


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (NOTEBOOK, ["--set", "rte=2"], "no parameter rte"),
        (NOTEBOOK, ["--set", "whole.rate=2"], "whole has no setting 'rate'"),
        (NOTEBOOK, ["nowhere"], "no setting 'nowhere'"),
        (NOTEBOOK.replace(' tags=["parameters"]', ""), [], "one cell tagged `parameters`"),
        (NOTEBOOK.replace("import json, sys", "1 / 0"), [], "ZeroDivisionError"),
    ],
    ids=["parameter", "part", "section", "tag", "cell"],
)
def test_the_runner_fails_with_the_cause(text, arguments, message, tmp_path, capsys):
    (tmp_path / "book.py").write_text(text)
    assert run.main([str(tmp_path / "book.py"), *arguments]) == 1
    assert message in capsys.readouterr().err


def test_a_figure_is_saved_with_no_date_or_version(tmp_path, monkeypatch):
    from paper import output

    saved = []
    for epoch in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        figure, axes = plt.subplots(1, 3)
        axes[1].set_visible(False)
        axes[2].set_title("Last", loc="left")
        output.letter_panels(axes)
        assert [ax.get_title("left") for ax in axes] == ["(a)", "", "(b) Last"]
        output.save_figure(figure, "folder/figure")
        saved.append([path.read_bytes() for path in sorted(tmp_path.glob("figures/folder/*"))])
    assert saved[0] == saved[1] and len(saved[0]) == 2
    assert not any(b"atplotlib" in content for content in saved[0])


def test_each_slot_of_a_paper_gets_the_panel_of_its_label(tmp_path):
    labels = [label for each in slots.SLOTS.values() for label in each.labels]
    assert len(labels) == len(set(labels)) == 52
    slot = "\\includegraphics[width=1cm]{ }\n\\caption{}\\label{fig:%s}\n"
    source = "% \\includegraphics{old}\n" + slot % "a" + slot % "b" + slot % "a"
    for name in ("a", "b"):
        paths.prepared(tmp_path / f"panels/{name}.pdf").touch()
    with pytest.raises(ValueError, match=r"a-2\.pdf for fig:a"):
        slots.fill(source, tmp_path / "panels", tmp_path)
    (tmp_path / "panels/a-2.pdf").touch()
    pictures = re.findall(r"graphics.*{(.*)}", slots.fill(source, tmp_path / "panels", tmp_path))
    assert pictures == ["old", "panels/a.pdf", "panels/b.pdf", "panels/a-2.pdf"]


def test_a_panel_has_its_own_axes_alone_and_the_labels_that_it_shared(tmp_path):
    from paper import output, panels

    figure, axes = plt.subplots(3, sharex=True)
    for ax, name in zip(axes, ["first", "second", "third"], strict=True):
        ax.plot([100, 900], [1, 2], label="Curve")
        ax.set(xlabel="Day", ylabel=name)
    output.save_figure(panels._finish(figure, axes), "fig05_random_states")
    cutting.cut_sheets()
    words = pypdf.PdfReader(tmp_path / "figures/panels/case00_beta.pdf").pages[0].extract_text()
    assert sorted(re.findall("[A-Za-z]+", words)) == ["Day", "second"] and "800" in words


def test_a_table_is_saved_in_three_forms(tmp_path):
    frame = pd.DataFrame({"q_ξ": [0.123456789, None]}, pd.Index(["5% & up", "a|b"], name="row"))
    tables.save_table(frame, "folder/table", latex=True)
    csv, markdown, latex = (
        (tmp_path / f"figures/tables/folder/table.{suffix}").read_text(encoding="utf-8")
        for suffix in ("csv", "md", "tex")
    )
    assert csv == "row,q_ξ\n5% & up,0.12345679\na|b,\n"
    assert markdown == "| row | q_ξ |\n| --- | ---: |\n| 5% & up | 0.1235 |\n| a\\|b | – |\n"
    assert r"row & $q_\xi$ \\" in latex and r"5\% \& up & 0.1235 \\" in latex
