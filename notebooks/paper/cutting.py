"""Cuts the paper's figures into the panels that its LaTeX source has slots for.

A notebook saves each figure's panels as the pages of one sheet. `python -m paper.cutting` then
writes a file for each page to figures/panels/.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pypdf

from paper import paths
from paper.slots import SLOTS, Slots

if TYPE_CHECKING:  # cutting the sheets should not have to wait for Matplotlib
    from matplotlib.axes import Axes
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

PANEL_FONT = 7.5  # points, beside the paper's text of 10
_LABEL, _RIGHT_AND_TOP = 0.17, (0.11, 0.07)  # inches for an axis's label, and for the bare edges


def cut_sheets() -> None:
    """A sheet may be missing, as Ontario's are without its data."""
    paths.panels().mkdir(parents=True, exist_ok=True)
    for stem, slots in SLOTS.items():
        if (sheet := paths.sheets() / f"{stem}.pdf").exists():
            pages = pypdf.PdfReader(sheet).pages[-len(slots.labels) :]
            for page, label in zip(pages, slots.labels, strict=True):
                save_page(page, paths.panels() / f"{label}.pdf")


def save_page(page: pypdf.PageObject, target: Path) -> None:
    single = pypdf.PdfWriter()
    single.add_page(page)
    single.write(target)


def add_panels(figure: "Figure", slots: Slots, pages: "PdfPages") -> None:
    """Shrinks the figure to the size of a slot, and saves it with each of its axes alone in turn.

    Letters, titles and the shared legend are left to the paper's captions.
    """
    axes = figure.axes[: len(slots.labels)]
    figure.set_size_inches(slots.size)
    figure.legends.clear()
    for ax in figure.axes:
        ax.set_visible(False)
    # The same margins for all, so that neighbours line up on the page.
    left, bottom = np.max([_stand_alone(ax) for ax in axes], axis=0) / slots.size
    right, top = 1 - np.divide(_RIGHT_AND_TOP, slots.size)
    box = left, bottom, right - left, top - bottom
    for ax in axes:
        ax.set(position=box, visible=True)
        pages.savefig(figure, dpi=300)
        ax.set_visible(False)
    # With fewer values in an ablation, DVC and LaTeX still expect a file for each slot.
    figure.text(0.5, 0.5, "Not drawn with these settings", ha="center", size=PANEL_FONT)
    for _ in slots.labels[len(axes) :]:
        pages.savefig(figure)


def _stand_alone(ax: "Axes") -> tuple[float, float]:
    """Gives axes labels of their own, and returns the inches that those need at left and below."""
    from matplotlib.transforms import blended_transform_factory as blend

    figure = ax.figure
    ax.set_title("", loc="left", y=1)
    ax.set_position((0.25, 0.2, 0.7, 0.75))  # about right, for the choice of ticks
    ax.tick_params(labelbottom=True, labelleft=True, labelsize=PANEL_FONT, length=2.5, pad=2)
    if legend := ax.get_legend():
        legend.set_visible(True)
    ax.yaxis.set_label_coords(0.005, 0.5, blend(figure.transFigure, ax.transAxes))
    ax.xaxis.set_label_coords(0.5, 0.005, blend(ax.transAxes, figure.transFigure))
    needs = []
    for side, (axis, alignment) in enumerate([(ax.yaxis, "top"), (ax.xaxis, "bottom")]):
        axis.label.set(visible=False, size=PANEL_FONT, va=alignment)
        axis.offsetText.set(visible=True, size=PANEL_FONT)
        ticks = axis.get_tightbbox() or ax.bbox
        axis.label.set_visible(True)
        label = _LABEL if axis.label.get_text() else _LABEL / 8
        needs.append((ax.bbox.min[side] - ticks.min[side]) / figure.dpi + label)
    return needs[0], needs[1]


if __name__ == "__main__":
    cut_sheets()
