"""Stands for a list of source files by one small file, which changes when any of them does.

DVC cannot share part of a `deps` list between stages. So each list is written once, as the `deps`
of a stage that runs `python -m paper.fingerprint STAGE`, and other stages depend on its output.
"""

import hashlib
import sys
from pathlib import Path

from paper import params, paths


def files_of(stage: str) -> list[Path]:
    """The source files that a stage of dvc.yaml lists, with folders expanded."""
    listed = [paths.ROOT / it for it in params.load(paths.PIPELINE)["stages"][stage]["deps"]]
    return [file for it in listed for file in (sorted(it.rglob("*.py")) if it.is_dir() else [it])]


def write(stage: str) -> None:
    lines = [
        f"{hashlib.sha256(it.read_bytes()).hexdigest()}  {it.relative_to(paths.ROOT).as_posix()}\n"
        for it in files_of(stage)
    ]
    target = paths.prepared(paths.fingerprints() / stage)
    target.write_text("".join(lines), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write(sys.argv[1])
