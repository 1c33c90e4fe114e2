"""The parts that a run's page and a comparison's have in common."""

from collections.abc import Mapping
from importlib.metadata import version
from xml.etree.ElementTree import Element

from ancrt.analysis.delays import describe_paths
from ancrt.arrays import Array
from ancrt.comparisons.assessment import Assessment
from ancrt.runs.conclusions import final_levels
from ancrt.runs.run_folder import Run
from ancrt.ui import wording
from ancrt.ui.report import plots, traces
from ancrt.ui.report.gallery import Gallery, new_figure
from ancrt.ui.report.markup import data_uri, note, section, table, tag

MOST_EVENTS = 200
DEFINITIONS = {
    "Attenuation": "The energy removed at the error microphones over the last quarter of the run.",
    "A-weighted": "The same, with each frequency weighted as the ear hears it (IEC 61672-1).",
    "Worst band": "The most that any third octave rose there. Below 0 dB, every band fell.",
    "Limit": "The attenuation there of the best fixed filter: the causal least-squares filter of "
    "256 ms, or of the controller's length if that is more, that stays within the speaker's limit. "
    "It is fitted to the sound before that quarter.",
    "Gap": "The limit less the attenuation. It can be negative, since an adaptive filter can "
    "follow a noise that changes.",
    "To 10 dB": "The time to the first 100 ms that is 10 dB quieter, if the second from there is.",
    "Loudest": "The worst 100 ms with control, against the loudest 100 ms without it in the "
    "second up to then. Above 0 dB, control made the duct louder.",
    "ANR": "Average noise reduction: the running mean magnitude with control against that "
    "without. Negative is quieter. Being of magnitudes, it can differ from the attenuation.",
}


def header(kind: str, title: str, about: str) -> Element:
    return tag("header", tag("p", kind), tag("h1", title), tag("p", about))


def anr_figure(
    gallery: Gallery, name: str, runs: Mapping[str, Run], best: Assessment | None
) -> Element:
    figure, label = new_figure(3.0), wording.anr_label(next(iter(runs.values())).info)
    curves = {variant: traces.anr_curve(run) for variant, run in runs.items()}
    plots.plot_anr(figure.subplots(), curves, best.scores.long_limit_db if best else None, label)
    caption = "The running ANR. Lower is quieter."
    if best and best.scores.long_limit_db is not None:
        caption += f" The dashed line is the limit, with {best.scores.long_limit_taps} taps."
    return gallery.add(name, figure, caption)


def spectra_figure(
    gallery: Gallery, name: str, runs: Mapping[str, Assessment], best: Assessment
) -> Element:
    if not best.before.any():
        return note("The last quarter is silent or too short, so it has no spectrum.")
    figure = new_figure(3.2)
    plots.plot_spectra(figure.subplots(), runs, best)
    caption = "Spectra at the error microphones over the last quarter, in 1/24-octave bands."
    return gallery.add(name, figure, caption)


def bands_figure(gallery: Gallery, name: str, runs: Mapping[str, Run]) -> Element | None:
    levels = {variant: found for variant, run in runs.items() if (found := final_levels(run))}
    if not levels:
        return None
    figure = new_figure(3.0)
    plots.plot_bands(figure.subplots(), levels)
    caption = "Third-octave levels at the error microphones over the last quarter."
    return gallery.add(name, figure, caption)


def players(runs: Mapping[str, Run], seconds: float) -> Element:
    """The noise before control, and after it in each of `runs`."""
    first = next(iter(runs.values()))
    info = first.info
    names = ["Before (estimated)" if info.mode == "live" else "Before", *runs]
    sounds = [traces.excerpt(first, "disturbance", seconds)]
    sounds += [traces.excerpt(run, "residual", seconds) for run in runs.values()]
    figures = [
        tag(
            "figure",
            tag("figcaption", name),
            tag("audio", controls="", preload="metadata", src=data_uri("audio/wav", wav)),
        )
        for name, wav in zip(names, traces.at_one_gain(sounds, info.rate), strict=True)
    ]
    part = (
        "The whole run"
        if len(sounds[0]) >= first.dropped + first.samples
        else f"The last {seconds:.3g} s"
    )
    where = "error microphone 1" if info.microphones > 1 else "the error microphone"
    about = f"{part} at {where}. The players share one gain, so the difference is true."
    return tag("div", note(about), tag("div", *figures, class_="players"), class_="listen")


def paths_section(gallery: Gallery, run: Run) -> Element | None:
    """The true paths of a replay, and those that the controller believed in."""
    kinds: dict[str, dict[str, Array]] = {"primary": {}, "secondary": {}, "feedback": {}}
    true, model, rate = run.true_paths, run.target_model, run.info.rate
    for kind, taps in zip(kinds, true or (), strict=False):
        if taps is not None and taps.any():
            kinds[kind]["true"] = taps
    identified = run.settings.get("secondary_model", "identify") == "identify"
    for kind in ("secondary", "feedback"):
        if (taps := getattr(model, kind, None)) is not None:
            kinds[kind]["identified" if identified else "given to the controller"] = taps
    kinds = {kind: paths for kind, paths in kinds.items() if paths}
    if not kinds:
        return None
    figure = new_figure(1.9 * len(kinds))
    rows = figure.subplots(len(kinds), 2, squeeze=False)
    for (time, gain), (kind, paths) in zip(rows, kinds.items(), strict=True):
        plots.plot_paths(time, gain, paths, rate)
        time.set_title(kind.capitalize(), loc="left", fontweight="bold", fontsize="medium")
    lines = describe_paths(rate, *true, margin=run.info.references > 0) if true else []
    if model and model.error_db is not None:
        lines.append(f"The model's error on held-out samples is {model.error_db:.1f} dB.")
    caption = "Impulse responses and gains. The speakers' paths include the electronics' latency."
    facts = tag("ul", *(tag("li", line) for line in lines), class_="note") if lines else None
    return section("Paths", gallery.add("paths", figure, caption), facts)


def events_table(run: Run) -> Element:
    events = run.events
    rows = [
        (
            f"{event.time:.1f} s",
            tag("span", wording.describe_event(event), class_="guard" if event.guard else ""),
        )
        for event in events[-MOST_EVENTS:]
    ]
    notes = [] if any(event.guard for event in events) else ["No guard tripped."]
    if len(events) > MOST_EVENTS:
        notes.append(f"These are the last {MOST_EVENTS} of {len(events)} events.")
    return tag("div", table([], rows, "pairs"), *map(note, notes))


def settings_table(run: Run) -> Element:
    return table([], _flattened(run.settings), "pairs")


def _flattened(settings: Mapping[str, object], prefix: str = "") -> list[tuple[str, str]]:
    rows = []
    for key, value in settings.items():
        if isinstance(value, Mapping):
            rows += _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            rows.append((prefix + key, str(value).lower() if type(value) is bool else str(value)))
    return rows


def closing(**more_definitions: str) -> list[Element]:
    terms = table([], (DEFINITIONS | more_definitions).items(), "pairs")
    return [section("Terms", terms), tag("footer", f"Made by ancrt {version('ancrt')}.")]
