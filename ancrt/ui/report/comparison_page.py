"""The report of a comparison: for each noise a table, plots and players."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import Comparison, Row
from ancrt.comparisons.runner import slug
from ancrt.errors import InputError
from ancrt.runs.conclusions import shortfall
from ancrt.runs.run_folder import Run, open_run
from ancrt.ui import scoreboard, wording
from ancrt.ui.report import parts
from ancrt.ui.report.gallery import Gallery
from ancrt.ui.report.markup import document, note, section, table, tag
from ancrt.ui.text import counted

MOST_SHOWN = 12  # runs of one noise that are plotted and played
LISTENING_SECONDS = 10.0
AUDIO_SAMPLES = 6_000_000  # in all the players, which keeps the page small enough to e-mail
COST = (
    "Processor time for each sample of control, with the simulated duct and the recording, on "
    "the machine that ran the comparison."
)


def comparison_page(comparison: Comparison, gallery: Gallery) -> str:
    if not comparison.rows:
        raise InputError(f"No run in {comparison.folder} finished. Run ancrt compare again.")
    opened = [(row, open_run(comparison.folder / row.folder)) for row in comparison.rows]
    runs = {_completed(row, run): run for row, run in opened}
    groups, first = replace(comparison, rows=list(runs)).by_noise(), opened[0][1]
    players = sum(min(len(rows), MOST_SHOWN) + 1 for rows in groups.values())
    seconds = min(LISTENING_SECONDS, AUDIO_SAMPLES / players / comparison.rate)
    variants = {row.variant for row in comparison.rows}
    noun = "variant" if any("=" in variant for variant in variants) else "controller"
    title = f"{counted(len(variants), noun)} on {counted(len(groups), 'noise')}"
    about = " · ".join([comparison.duct, "simulated", *wording.describe_rig(first.info)])
    sections = []
    for number, (noise, rows) in enumerate(groups.items(), start=1):
        stem = f"{number:02}_{slug(Path(noise).stem)}"
        details = [_details(row, runs[row]) for row in rows]
        shown = _shown({row: runs[row] for row in rows}, gallery, stem, seconds)
        sections.append(section(noise, *score_table(rows), *shown, *details))
    return document(
        f"Comparison: {title}",
        parts.header("Comparison", title, about),
        *sections,
        parts.paths_section(gallery, first),
        *parts.closing(Cost=COST),
    )


def _completed(row: Row, run: Run) -> Row:
    """A row that was saved with no long limit and no bands gets them from its run."""
    if row.long_limit_taps is not None:
        return row
    missing = {
        key: value for key, value in vars(assess(run).scores).items() if vars(row)[key] is None
    }
    return replace(row, **missing, shortfall=" ".join(shortfall(run)) or None)


def score_table(rows: list[Row]) -> list[Element]:
    best = scoreboard.best_row(rows)
    body = [
        [tag("strong", cell) if row is best else cell for cell in scoreboard.cells(row)]
        for row in rows
    ]
    headings = [heading.replace("us/", "µs/") for heading in scoreboard.HEADINGS]
    notes = [scoreboard.describe_limit(rows), *scoreboard.footnotes(rows)]
    return [table(headings, body, "figures"), *(note(text) for text in notes if text)]


def _shown(
    runs: dict[Row, Run], gallery: Gallery, stem: str, seconds: float
) -> list[Element | None]:
    """The plots and players of one noise's runs, or of the best of them if there are many."""
    ranked = sorted(runs, key=lambda row: -(row.attenuation_db or 0))[:MOST_SHOWN]
    shown = {row.variant: run for row, run in runs.items() if row in ranked}
    results = {variant: assess(run) for variant, run in shown.items()}
    best = results[ranked[0].variant]
    return [
        *([note(f"The {MOST_SHOWN} quietest runs are shown.")] if len(runs) > MOST_SHOWN else []),
        parts.anr_figure(gallery, f"{stem}_anr", shown, best),
        parts.spectra_figure(gallery, f"{stem}_spectra", results, best),
        parts.bands_figure(gallery, f"{stem}_bands", shown),
        parts.players(shown, seconds),
    ]


def _details(row: Row, run: Run) -> Element:
    summary = tag("summary", f"Events and settings of {row.variant}")
    where = note(f"Its run folder is {row.folder}.")
    return tag("details", summary, parts.events_table(run), parts.settings_table(run), where)
