"""The dashboard's lines of text: the header, the log of events and the footer."""

from rich.console import Console
from rich.text import Text

from ancrt.controllers.restraints import describe_restraints
from ancrt.engine.telemetry import Stage
from ancrt.ui import wording
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.theme import ACCENT, BAD, FAINT, FRAME, GOOD, WARNING, bar, glyphs_for
from ancrt.ui.text import clock, counted, decibels, encodable, plain

STAGE_STYLES = {"controlling": GOOD, "identifying": ACCENT, "muted": BAD, "stopped": FAINT}
BUSY_LOAD = 0.7  # of the callback's period; beyond this, xruns are likely


class StatusLines:
    def __init__(self, history: DisplayHistory, console: Console, width: int) -> None:
        self._history, self._console, self._width = history, console, width
        self._info, self._frame = history.info, history.frame
        self._glyphs = glyphs_for(console)

    def header(self) -> list[Text]:
        left = Text.assemble(self._badge(), " ", (wording.describe_controller(self._info), "bold"))
        about = self._foreign(" " + wording.describe_run(self._info), FAINT)
        return [self._spread(left, self._progress()), self._fit(about, self._width)]

    def log(self, rows: int) -> list[Text]:
        """The latest events, then what the stage is doing, or else the filter and the paths.

        The newest gets its room first.
        """
        entries = [
            (clock(event.time), wording.describe_event(event), BAD if event.guard else "")
            for event in list(self._history.events)[-rows:]
        ]
        note = plain(self._frame.note)
        if note and not (entries and note in entries[-1][1]):
            entries.append(("now", note, BAD if self._frame.stage == Stage.MUTED else ACCENT))
        lines: list[Text] = []
        if not note and (held := describe_restraints(self._frame.held_back)):
            lines += self._wrap("now", held, WARNING)
        if not note and (tones := self._frame.tones):
            lines += self._wrap("now", f"Tones: {wording.describe_tones(tones)}", GOOD)
        if not note and (moved := self._frame.moved):
            lines += self._wrap("now", f"Paths: {moved.describe()}", ACCENT)
        lines = lines[: rows - 1]  # which leaves a row for the latest event
        for entry in reversed(entries):
            wrapped = self._wrap(*entry)
            if lines and len(lines) + len(wrapped) > rows:
                room = rows - len(lines)
                return wrapped[:room] + lines
            lines = wrapped + lines
        return lines[:rows]

    def footer(self, keys: dict[str, str]) -> Text:
        left = Text()
        for key, action in keys.items():
            left.append(f" {key}", "bold").append(f" {action} ", FAINT)
        notes = []
        if self._history.guard_trips:
            notes.append(Text(counted(self._history.guard_trips, "guard trip"), BAD))
        if (load := self._frame.load) is not None:
            notes.append(Text(f"load {load:.0%}", BAD if load > BUSY_LOAD else FAINT))
            xruns = self._frame.xruns
            notes.append(Text(counted(xruns, "xrun"), WARNING if xruns else FAINT))
        while notes and len(left) + sum(len(note) + 2 for note in notes) > self._width:
            del notes[0]
        return self._spread(left, Text("  ").join(notes).append(" "))

    def brief(self, rows: int, keys: dict[str, str]) -> list[Text]:
        """All that matters most, for a terminal too small for charts."""
        frame = self._frame
        if frame.stage == Stage.IDENTIFYING:
            figure = f"{frame.progress or 0:.0%}"
        else:
            figure = f"{decibels(frame.anr_db)} {wording.anr_label(self._info, frame)}"
        lines = [Text.assemble(self._badge(), " ", (figure, "bold"))]
        lines.append(Text(" " + wording.describe_time(self._info, frame), FAINT))
        if frame.measured_db is not None:
            lines[-1].append(f"  measured off/on {decibels(frame.measured_db)}")
        if any(self._history.clipped(channel) for channel in range(self._info.inputs)):
            lines[-1].append("  CLIP", f"bold {BAD}")
        lines += [*self.log(max(rows - 3, 1)), self.footer(keys)]
        return [self._fit(line, self._width) for line in lines[:rows]]

    def _badge(self) -> Text:
        stage = wording.describe_stage(self._frame)
        return Text(f" {stage.upper()} ", f"bold reverse {STAGE_STYLES.get(stage, WARNING)}")

    def _progress(self) -> Text:
        text = Text(wording.describe_time(self._info, self._frame) + " ")
        if self._info.seconds:
            width = self._width // 6
            done = len(bar(self._frame.time / self._info.seconds, width, self._glyphs))
            filled, empty = "━─" if self._glyphs.unicode else "=-"
            text.append(filled * done, ACCENT).append(empty * (width - done) + " ", FRAME)
        return text

    def _wrap(self, when: str, message: str, style: str) -> list[Text]:
        margin = f"{when:>5}  "
        room = max(self._width - len(margin) - 1, 1)
        lines = self._foreign(message, style).wrap(self._console, room, overflow="fold")
        return [
            Text.assemble((" " * len(margin) if index else margin, FAINT), line)
            for index, line in enumerate(lines)
        ]

    def _foreign(self, text: str, style: str) -> Text:
        return Text(encodable(text, self._console.encoding), style)

    def _spread(self, left: Text, right: Text) -> Text:
        """One line with `right` at its right edge, at the cost of the end of `left`."""
        room = max(self._width - right.cell_len, 0)
        return self._fit(Text.assemble(self._fit(left, room), right), self._width)

    def _fit(self, text: Text, width: int) -> Text:
        text.truncate(width, overflow="ellipsis" if self._glyphs.unicode else "crop", pad=True)
        return text
