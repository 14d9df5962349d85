"""Reads a Git repository's history. What is checked out plays no part, and is left alone."""

import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


class WrongClone(ValueError):
    """The folder does not hold what the hub's repository does."""


@dataclass(frozen=True)
class Clone:
    folder: Path

    def file(self, commit: str, path: str) -> bytes:
        return self._git("cat-file", "blob", f"{commit}:{path}")

    def table(self, commit: str, path: str) -> pd.DataFrame:
        """A CSV or Parquet file. Locations stay text, because US codes have leading zeros."""
        content = io.BytesIO(self.file(commit, path))
        if path.endswith(".parquet"):
            return pd.read_parquet(content).astype({"location": str})
        return pd.read_csv(content, dtype={"location": str}, low_memory=False)

    def paths(self, commit: str, under: str) -> list[str]:
        listed = self._git("ls-tree", "-r", "-z", "--name-only", commit, "--", under)
        return listed.decode().split("\0")[:-1]

    def changes(self, commit: str, path: str) -> pd.Series:
        """The commits that wrote a file, indexed and sorted by their times in UTC."""
        if self._git("rev-parse", "--is-shallow-repository").strip() == b"true":
            raise WrongClone(f"{self.folder} lacks the history. Run `git fetch --unshallow` there.")
        log = self._git("log", "--reverse", "--format=%ct %H", commit, "--", path)
        words = log.decode().split()
        times = pd.to_datetime([int(word) for word in words[::2]], unit="s")
        has_file = [bool(self.paths(each, path)) for each in words[1::2]]  # one may delete it
        return pd.Series(words[1::2], times)[has_file].sort_index(kind="stable")

    def _git(self, *arguments: str) -> bytes:
        done = subprocess.run(["git", "-C", self.folder, *arguments], capture_output=True)
        if done.returncode:
            raise WrongClone(f"In {self.folder}, git says: {done.stderr.decode().strip()}")
        return done.stdout
