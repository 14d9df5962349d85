"""What `make figures` and `make studies` run: `dvc repro`, with several notebooks at a time.

Other options, such as --force, go to `dvc repro`. With a target of DVC's, this is plain
`dvc repro`. A notebook whose published data cannot be had is skipped, with the reason.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from paper import download, params, paths

_WITHOUT_GIT = "# This copy of the project has no .git folder.\n[core]\n    no_scm = true\n"
_RAW = "data/raw/"


class Stage(NamedTuple):
    """`target` is DVC's address for the stage. Its paths start at the project's root."""

    name: str
    target: str
    is_notebook: bool
    is_slow: bool
    deps: list[str]
    outs: list[str]

    @property
    def reads(self) -> list[str]:
        """The published files that the stage needs."""
        return [path.removeprefix(_RAW) for path in self.deps if path.startswith(_RAW)]

    @property
    def obtains(self) -> list[str]:
        return [path.removeprefix(_RAW) for path in self.outs if path.startswith(_RAW)]

    def needs(self, other: "Stage") -> bool:
        return any(Path(out).is_relative_to(dep) for out in other.outs for dep in self.deps)


def stages(pipeline: Path) -> Iterator[Stage]:
    """The stages of a dvc.yaml, in its order."""
    for group, entry in params.load(pipeline)["stages"].items():
        stage = entry.get("do", entry)
        outs = [out if isinstance(out, str) else next(iter(out)) for out in stage.get("outs", [])]
        for item in entry.get("foreach", [""]):
            name = f"{group}@{item}" if item else group
            yield Stage(
                name,
                target=f"{pipeline.relative_to(paths.ROOT).as_posix()}:{name}",
                is_notebook="runner.run" in stage["cmd"],
                is_slow=stage.get("meta", {}).get("slow", False),
                deps=[path.replace("${item}", item) for path in stage.get("deps", [])],
                outs=[path.replace("${item}", item) for path in outs],
            )


def rounds(notebooks: list[Stage]) -> Iterator[list[Stage]]:
    """Groups that can run side by side. A notebook comes after any whose results it reads."""
    while notebooks:
        free = [stage for stage in notebooks if not any(map(stage.needs, notebooks))]
        free = free or notebooks  # a cycle, which DVC will report
        yield sorted(free, key=lambda stage: not stage.is_slow)
        notebooks = [stage for stage in notebooks if stage not in free]


def allow_missing_git() -> None:
    """DVC refuses to run in a source archive unless it is told that there is no repository."""
    settings = paths.ROOT / ".dvc" / "config.local"
    current = settings.read_text(encoding="utf-8") if settings.exists() else ""
    if (paths.ROOT / ".git").exists():
        if current == _WITHOUT_GIT:
            settings.unlink()
    elif not current:
        settings.write_text(_WITHOUT_GIT, encoding="utf-8")


def repro(arguments: list[str]) -> tuple[int, float]:
    """The exit status of `dvc repro` and its seconds. DVC is slow to import, so it stays loaded."""
    from dvc.cli import main as dvc

    os.chdir(paths.ROOT)
    began = time.monotonic()
    return dvc(["--wait-for-lock", "repro", *arguments]), time.monotonic() - began


def run(chosen: list[Stage], options: list[str], jobs: int) -> int:
    """The downloads, then the notebooks, then the rest."""
    wanted = dict.fromkeys(name for stage in chosen for name in stage.reads)
    missing = download.unavailable(wanted)
    reasons = "\n".join(missing.values())
    if missing and os.environ.get("SIRLIB_REQUIRE_DATA"):
        print(f"{reasons}\n{download.ADVICE}", file=sys.stderr)
        return download.UNAVAILABLE
    skipped = [stage for stage in chosen if missing.keys() & stage.reads]
    able = [stage for stage in chosen if stage not in skipped]
    downloads = [s for s in able if s.obtains and set(s.obtains) <= wanted.keys() - missing.keys()]
    rest = [stage for stage in able if not stage.is_notebook and not stage.obtains]

    def arguments(group: list[Stage]) -> list[str]:
        return [*options, "--single-item", *(stage.target for stage in group)]

    # DVC runs one stage at a time, so each job is a DVC of its own that takes the next notebook.
    with multiprocessing.Pool(jobs) as pool:
        if downloads and (status := pool.apply(repro, [arguments(downloads)])[0]):
            return status
        outcomes: dict[str, tuple[int, float]] = {}
        failed: list[Stage] = []
        for group in rounds([stage for stage in able if stage.is_notebook]):
            ready = [stage for stage in group if not any(map(stage.needs, failed))]
            done = pool.map(repro, [arguments([stage]) for stage in ready], chunksize=1)
            outcomes |= zip((stage.name for stage in ready), done, strict=True)
            failed += [stage for stage in group if outcomes.setdefault(stage.name, (1, 0))[0]]
        status = int(bool(failed))
        if rest and not status:
            status = pool.apply(repro, [arguments(rest)])[0]
    print()
    for name, (error, seconds) in outcomes.items():
        print(f"{name:24}{seconds:6.0f} s{'  FAILED' if error else ''}")
    if skipped:
        print(f"\n{reasons}\n")
        for stage in skipped:
            lacking = ", ".join(name for name in stage.reads if name in missing)
            print(f"{stage.name} was NOT regenerated, for want of {lacking}.")
        print(f"Those stages' results are still the repository's.\n{download.ADVICE}")
    return status


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m runner.pipeline", description=__doc__, allow_abbrev=False
    )
    parser.add_argument("--studies", nargs="*", help="run these studies, or with no name all")
    parser.add_argument("--jobs", type=int, help="notebooks at a time: one a core, or one study")
    ours, options = parser.parse_known_args(arguments)
    if ours.jobs is not None and ours.jobs < 1:
        parser.error("--jobs must be 1 or more.")
    allow_missing_git()
    if not all(option.startswith("-") for option in options):
        return repro(options)[0]
    if ours.studies is None:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        chosen = list(stages(paths.PIPELINE))
        jobs = min(cores, sum(stage.is_notebook for stage in chosen))
    else:
        chosen, jobs = list(stages(paths.STUDIES / "dvc.yaml")), 1  # a study uses every core
        known = [stage.name for stage in chosen if stage.is_notebook]
        if unknown := [name for name in ours.studies if name not in known]:
            parser.error(f"There is no study {unknown[0]}. The studies are: {', '.join(known)}.")
        chosen = [s for s in chosen if not s.is_notebook or s.name in (ours.studies or known)]
    try:
        return run(chosen, options, ours.jobs or jobs)
    except download.WrongFile as error:
        print(error, file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
