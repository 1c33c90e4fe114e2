"""The phrases that the dashboard, the plain lines and the report share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ancrt.controllers.reconstructed import shown_name
from ancrt.controllers.restraints import ToneReading
from ancrt.engine.telemetry import Event, Frame, RunInfo, Stage
from ancrt.ui.text import change_in_words, clock, counted, plain

if TYPE_CHECKING:
    from ancrt.runs.run_folder import Run


def anr_label(info: RunInfo, frame: Frame | None = None) -> str:
    """A rig cannot hear the noise without the speaker, so its figure is always an estimate."""
    if frame and frame.anr_is_bound:
        return "ANR (at worst)"
    return "ANR (estimate)" if info.mode == "live" else "ANR"


def describe_run(info: RunInfo) -> str:
    where = "live on device {} with profile {}" if info.mode == "live" else "replay of {} in {}"
    return ", ".join([plain(where.format(info.source, info.duct)), *describe_rig(info)])


def describe_rig(info: RunInfo) -> list[str]:
    parts = [f"{info.rate / 1000:g} kHz"]
    if info.references != 1:
        parts.append(counted(info.references, "ref") if info.references else "no reference")
    if info.speakers > 1 or info.microphones > 1 or info.virtual:
        kind = "virtual mic" if info.virtual else "mic"
        parts += [counted(info.speakers, "speaker"), counted(info.microphones, kind)]
    return parts


def describe_tones(tones: Sequence[ToneReading]) -> str:
    return ", ".join(f"{tone.hertz:.1f} Hz {-tone.fall_db:+z.0f} dB" for tone in tones)


def describe_controller(info: RunInfo) -> str:
    return plain(f"{shown_name(info.controller)}, {info.tuning} tuning")


def describe_stage(frame: Frame) -> str:
    if frame.stage != Stage.CONTROLLING:
        return str(frame.stage)
    if not frame.control_on:
        return "control off"
    return "frozen" if frame.frozen else "controlling"


def describe_time(info: RunInfo, frame: Frame) -> str:
    return clock(frame.time) + (f" / {clock(info.seconds)}" if info.seconds else "")


def describe_event(event: Event) -> str:
    return ("Guard: " if event.guard else "") + plain(" ".join(event.message.split("\n")))


def caveats(run: "Run") -> list[str]:
    """What makes a run's final figure less than it seems."""
    found = [plain(stopped)] if (stopped := run.summary.get("recording_stopped")) else []
    whole = run.whole_run
    if whole and whole["anr_db"] is not None and (run.dropped or found or not run.samples):
        kept = f"The result is of the {run.samples / run.info.rate:.0f} s of audio that were kept."
        found.append(
            f"{kept if run.samples else 'No audio was kept.'} Over all {clock(run.seconds)} of "
            f"control, the duct was {change_in_words(whole['anr_db'])} (estimate)."
        )
    return found


def describe_rank(run: "Run") -> str | None:
    """For NKP, whose filter is a sum of Kronecker products."""
    if "rank" not in run.summary or (weights := run.weights) is None:
        return None
    rank, segment = run.summary["rank"], run.summary.get("segment")
    return plain(f"rank {rank}: {weights.shape[-1]} taps in segments of {segment}")


def describe_band(hertz: float) -> str:
    return f"{hertz / 1000:g} kHz" if hertz >= 1000 else f"{hertz:g} Hz"


def describe_ending(run: "Run") -> str | None:
    """Why a run's folder is not that of a whole, healthy run."""
    if failure := run.summary.get("failure"):
        return plain(f"The run failed. {failure}")
    if run.finished:
        return None
    if run.running:
        return "The run was still going on, so this covers only its start."
    return "The run ended without saving, as when it is killed. Its last moments may be missing."
