"""The report's figures, table and players, for a notebook or a script."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, tostring

from matplotlib.figure import Figure

from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import Row
from ancrt.runs.run_folder import Run
from ancrt.ui import wording
from ancrt.ui.outcome import result_lines
from ancrt.ui.report import parts
from ancrt.ui.report.comparison_page import score_table
from ancrt.ui.report.gallery import Gallery, add_legend, house_style, picture
from ancrt.ui.report.markup import tag
from ancrt.ui.report.run_page import run_page

PLAYED_SECONDS = 5.0  # each player's sound is stored in the notebook


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        with house_style():
            return _html(*(picture(figure, name) for name, figure in self.items()))


class _Collector(Gallery):
    """Keeps each figure as it is, in place of putting it in a page."""

    def __init__(self) -> None:
        self.figures = Figures()

    def add(self, name: str, figure: Figure, caption: str) -> Element:
        add_legend(figure)
        self.figures[name] = figure
        return tag("figure")


def run_figures(run: Run) -> Figures:
    collector = _Collector()
    with house_style():
        run_page(run, collector)
    return collector.figures


def comparison_figures(runs: Mapping[str, Run]) -> Figures:
    collector, results = _Collector(), {name: assess(run) for name, run in runs.items()}
    best = max(results.values(), key=lambda result: result.scores.attenuation_db or 0)
    with house_style():
        parts.anr_figure(collector, "anr", runs, best)
        parts.spectra_figure(collector, "spectra", results, best)
        parts.bands_figure(collector, "bands", runs)
    return collector.figures


def run_html(run: Run) -> str:
    lines = [("Run", f"{wording.describe_run(run.info)}: {wording.describe_controller(run.info)}")]
    lines += [("Note", ending)] if (ending := wording.describe_ending(run)) else []
    rows = [
        tag("tr", tag("th", label), tag("td", text, style="text-align: left"))
        for label, text in [*lines, *result_lines(run)]
    ]
    players = parts.players({"After": run}, PLAYED_SECONDS) if run.samples else None
    return _html(tag("table", *rows), players)


def comparison_html(rows: list[Row]) -> str:
    return _html(*score_table(rows))


def _html(*children: Element | None) -> str:
    return tostring(tag("div", *children), encoding="unicode", method="html")
