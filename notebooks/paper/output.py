"""How notebooks present and save their results. Importing this applies the project's style."""

import string
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pypdf
from IPython.display import Image, Markdown
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from paper import paths
from paper.cutting import add_panels, save_page
from paper.slots import SLOTS, Slots
from paper.tables import save_table
from sirlib.plots import STYLE

__all__ = ["letter_panels", "paths", "save_figure", "save_table", "say"]

plt.style.use(STYLE)

_ANONYMOUS = dict.fromkeys(["CreationDate", "Creator", "Producer"])


def save_figure(figure: Figure, stem: str) -> Image:
    """Writes figures/STEM.png and .pdf, closes the figure, and returns the PNG for a cell to show.

    A figure of the paper also gets a sheet of its panels, for `paper.cutting`. Only the pipeline
    writes to the tracked figures/ folder: see `paths.output_root`. No file holds a date or a
    version, so a rerun gives the same bytes.
    """
    png = paths.prepared(paths.figures() / f"{stem}.png")
    pdf, size = png.with_suffix(".pdf"), tuple(figure.get_size_inches())
    # One layout serves both files, where savefig would work it out again for each.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with plt.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        figure.savefig(png, metadata={"Software": None})
        if stem in SLOTS:
            _save_with_sheet(figure, pdf, SLOTS[stem])
        else:
            figure.savefig(pdf, metadata=_ANONYMOUS, dpi=300)
    plt.close(figure)
    return Image(filename=png, width=round(110 * size[0]), metadata={"saved_as": f"{stem}.png"})


def letter_panels(axes: Any) -> None:
    """Puts (a), (b), ... before the title of each visible panel, row by row."""
    visible = [ax for ax in np.ravel(axes) if ax.get_visible()]
    for letter, ax in zip(string.ascii_lowercase, visible, strict=False):
        ax.set_title(f"({letter}) {ax.get_title('left')}".strip(), loc="left")


def say(*parts: str) -> Markdown:
    """Prose for a cell to show, so that its numbers and its conclusions can come from the run.

    Empty parts are left out, and the others run on, except that "\\n" begins a new paragraph.
    """
    return Markdown("\n".join(part.strip() for part in parts if part))


def _save_with_sheet(figure: Figure, whole: Path, slots: Slots) -> None:
    """Embedding the fonts is most of the cost of a PDF, so the whole is the sheet's first page."""
    sheet = paths.prepared(paths.sheets() / whole.name)
    with PdfPages(sheet, metadata=_ANONYMOUS) as pages:
        pages.savefig(figure, dpi=300)
        if not np.allclose(figure.get_size_inches(), slots.size):  # or else it is its own panel
            add_panels(figure, slots, pages)
    save_page(pypdf.PdfReader(sheet).pages[0], whole)
