"""Where each part of the dashboard goes, for a terminal of any size."""

from collections.abc import Callable

from rich.console import Console, ConsoleOptions, Group, RenderResult
from rich.layout import Layout
from rich.panel import Panel
from rich.text import Text

from ancrt.engine.telemetry import Stage
from ancrt.ui import wording
from ancrt.ui.dashboard.canvas import Canvas
from ancrt.ui.dashboard.curve import draw_curve
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.figure import draw_figure
from ancrt.ui.dashboard.level_meters import draw_meters
from ancrt.ui.dashboard.spectrum import draw_spectrum
from ancrt.ui.dashboard.status import StatusLines
from ancrt.ui.dashboard.theme import ACCENT, FAINT, FRAME, glyphs_for

LEAST_WIDTH, LEAST_HEIGHT = 60, 16  # below either, the charts give way to a few lines of text
HEADER_ROWS = 2
FIGURE_WIDTH = 30


class Dashboard:
    """A rich renderable that fills the room it is given with the state of `history`.

    With no `keys` it is a still picture, which has no log and no footer.
    """

    def __init__(self, history: DisplayHistory, keys: dict[str, str]) -> None:
        self._history, self._keys = history, keys

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width, height = options.max_width, options.height or console.height
        status = StatusLines(self._history, console, width)
        if width < LEAST_WIDTH or height < LEAST_HEIGHT:
            yield Group(*status.brief(height, self._keys))
            return
        log_rows = max(height // 10, 3 if height >= 24 else 2)
        top, bottom, screen = Layout(), Layout(), Layout()
        top.split_row(*self._upper_panels(width))
        bottom.split_row(*self._lower_panels(console, width))
        screen.split_column(Layout(Group(*status.header()), size=HEADER_ROWS), top, bottom)
        if self._keys:
            screen.add_split(
                Layout(Group(*status.log(log_rows)), size=log_rows),
                Layout(status.footer(self._keys), size=1),
            )
        yield from console.render(screen, options.update_height(height))

    def _upper_panels(self, width: int) -> list[Layout]:
        history = self._history
        label = wording.anr_label(history.info, history.frame)
        title = "Identification" if history.frame.stage == Stage.IDENTIFYING else label
        return [
            self._panel(draw_figure, Text(title, "bold"), _side_width(width)),
            self._panel(draw_curve, Text.assemble((f"{label} over time", "bold"), (" dB", FAINT))),
        ]

    def _lower_panels(self, console: Console, width: int) -> list[Layout]:
        info, glyphs = self._history.info, glyphs_for(console)
        crowded = info.inputs + info.speakers > 7
        unit = " and each microphone's ANR" if info.microphones > 1 else " dB full scale"
        swatch = "■" if glyphs.shade == glyphs.full else ""
        legend = Text.assemble(
            ("Spectrum", "bold"),
            (" dB/Hz  ", FAINT),
            (swatch or glyphs.shade, FRAME),
            (" before  ", FAINT),
            (swatch or glyphs.full, ACCENT),
            (" after", FAINT),
        )
        side = max(_side_width(width), min(40, width // 2) if crowded else 0)
        if side < len(unit) + 12:
            unit = " and ANR"
        return [
            self._panel(draw_meters, Text.assemble(("Levels", "bold"), (unit, FAINT)), side),
            self._panel(draw_spectrum, legend),
        ]

    def _panel(self, draw: Callable[..., None], title: Text, width: int | None = None) -> Layout:
        title.stylize_before("default")  # or it takes the border's colour
        drawing = _Drawing(draw, self._history)
        return Layout(
            Panel(drawing, title=title, title_align="left", border_style=FRAME), size=width
        )


def _side_width(width: int) -> int:
    return max(FIGURE_WIDTH, width // 3)


class _Drawing:
    """Draws on a canvas of whatever size the layout allots."""

    def __init__(self, draw: Callable[..., None], history: DisplayHistory) -> None:
        self._draw, self._history = draw, history

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        canvas = Canvas(options.max_width, options.height or 0)
        self._draw(canvas, self._history, glyphs_for(console))
        yield canvas
