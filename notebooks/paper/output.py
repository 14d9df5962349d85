"""How notebooks present and save their results. Importing this applies the project's style."""

import json
import string
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, Markdown
from matplotlib.figure import Figure

from paper import paths
from paper.tables import save_table
from sirlib.plots import STYLE

__all__ = ["letter_panels", "paths", "save_figure", "save_metrics", "save_table", "say"]

plt.style.use(STYLE)


def save_figure(figure: Figure, stem: str) -> Image:
    """Writes figures/STEM.png and .pdf, closes the figure, and returns the PNG for a cell to show.

    Neither file holds a date or a version, so a rerun gives the same bytes.
    """
    png = paths.prepared(paths.figures() / f"{stem}.png")
    figure.savefig(png, metadata={"Software": None})
    figure.set_layout_engine(None)  # the PDF keeps the PNG's layout, which saves a pass
    blank = dict.fromkeys(["CreationDate", "Creator", "Producer"])
    figure.savefig(paths.figures() / f"{stem}.pdf", metadata=blank, dpi=300)
    plt.close(figure)
    return Image(filename=png, width=round(110 * figure.get_figwidth()))


def save_metrics(values: Mapping[str, Any], stem: str) -> Path:
    """Writes nested numbers, to eight significant digits, to figures/metrics/STEM.json."""

    def rounded(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(name): rounded(it) for name, it in value.items()}
        return float(f"{value:.8g}")

    path = paths.prepared(paths.metrics() / f"{stem}.json")
    text = json.dumps(rounded(values), indent=2, allow_nan=False)
    path.write_text(f"{text}\n", encoding="utf-8", newline="\n")
    return path


def letter_panels(axes: Any) -> None:
    """Puts (a), (b), ... before the title of each visible panel, row by row."""
    visible = [ax for ax in np.ravel(axes) if ax.get_visible()]
    for letter, ax in zip(string.ascii_lowercase, visible, strict=False):
        ax.set_title(f"({letter}) {ax.get_title('left')}".strip(), loc="left")


def say(text: str) -> Markdown:
    """Prose for a cell to show, so that its numbers can come from the run."""
    return Markdown(text.strip())
