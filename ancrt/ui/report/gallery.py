"""Makes figures in one style, puts them in the page, and keeps them for saving as files."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element

from matplotlib import style
from matplotlib.figure import Figure

from ancrt.ui.report.markup import data_uri, tag
from ancrt.ui.report.plots import MARK_ORDER

WIDTH_INCHES = 8.5
NOTEBOOK_DPI = 100
LEGEND_CHARACTERS = 118  # that fit across a figure
HANDLE_CHARACTERS = 8
LEGEND_ROW_INCHES = 0.2
STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b939e",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ee",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # many journals refuse the default, Type 3
    "svg.hashsalt": "ancrt",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be made and saved within this, whatever the user's matplotlibrc says."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class ReportFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot has not been loaded."""
        with house_style():
            return _saved(self, "png", dpi=NOTEBOOK_DPI)


def new_figure(height_inches: float) -> Figure:
    return ReportFigure((WIDTH_INCHES, height_inches), layout="constrained")


def add_legend(figure: Figure) -> None:
    """One legend above all the axes, with each name once and marks last. The figure grows."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    if not entries:
        return
    entries = dict(sorted(entries.items(), key=lambda entry: entry[1].get_zorder() >= MARK_ORDER))
    widths = [len(name) + HANDLE_CHARACTERS for name in entries]
    fits = sum(widths) <= LEGEND_CHARACTERS
    columns = len(widths) if fits else max(LEGEND_CHARACTERS // max(widths), 1)
    rows = -(-len(entries) // columns)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * rows)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


class Gallery:
    def __init__(self, formats: Sequence[str]) -> None:
        self._formats = formats
        self.files: dict[str, bytes] = {}

    def add(self, name: str, figure: Figure, caption: str) -> Element:
        add_legend(figure)
        self.files |= {f"{name}.{form}": _saved(figure, form) for form in self._formats}
        return tag(
            "figure", picture(figure, caption.partition(". ")[0]), tag("figcaption", caption)
        )


def picture(figure: Figure, name: str) -> Element:
    return tag("img", src=data_uri("image/svg+xml", _saved(figure, "svg")), alt=name)


def _saved(figure: Figure, form: str, **options: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=form, **options)
    return file.getvalue()
