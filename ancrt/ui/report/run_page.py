"""The report of one run."""

from xml.etree.ElementTree import Element

from ancrt.comparisons.assessment import Assessment, Scores, assess
from ancrt.controllers.reconstructed import shown_name
from ancrt.runs.conclusions import final_levels, shortfall
from ancrt.runs.duct_change import final_movement
from ancrt.runs.examine_run import uses_past
from ancrt.runs.run_folder import Run
from ancrt.ui import wording
from ancrt.ui.report import parts, plots, traces
from ancrt.ui.report.gallery import Gallery, new_figure
from ancrt.ui.report.hum_sections import room_section, tones_section
from ancrt.ui.report.markup import document, note, section, table, tag
from ancrt.ui.text import decibels

LISTENING_SECONDS = 30.0
ESTIMATED = (
    "A rig cannot hear the noise without the speaker. The sound before control is therefore "
    "estimated from the identified paths, and so is every figure but the measured difference."
)
SIMULATED = "The duct is simulated, so the sound before control is known exactly."
FIXED_LIMIT = (
    "The duct changed, and its paths were followed. The limit is that of a fixed filter, which "
    "cannot follow them, so the run may pass it by far."
)
NO_REFERENCE = (
    "With no reference, only what can be predicted across the latency is cancelled. The limit is "
    "that of the best prediction from the noise's own past, with a perfect model of the speaker."
)
VIRTUAL = "All figures are for the place of the virtual microphone, which control did not hear."
HYBRID = "Control was hybrid, so the limit's filter hears the reference and the noise's own past."
MOVED_PATHS = "Below, the controller's paths are those of the end, and any true ones of the start."


def run_page(run: Run, gallery: Gallery) -> str:
    info, samples = run.info, run.samples
    live = info.mode == "live"
    about = [wording.describe_controller(info), info.duct, *wording.describe_rig(info)]
    about += [
        wording.describe_rank(run) or "",
        f"{run.seconds:.1f} s",
        str(run.summary.get("started", ""))[:10],
    ]
    kind = "Live run" if live else "Replay"
    alerts = [wording.describe_ending(run), *wording.caveats(run)]
    return document(
        f"{kind}: {info.source}",
        parts.header(kind, info.source, " · ".join(filter(None, about))),
        *(tag("p", alert, class_="alert") for alert in alerts if alert),
        *(_results(run, gallery) if samples else _without_audio(run, gallery)),
        _movement(run, gallery),
        parts.paths_section(gallery, run),
        section("Events", parts.events_table(run)),
        section("Settings", parts.settings_table(run)),
        *parts.closing(),
    )


def _results(run: Run, gallery: Gallery) -> list[Element | None]:
    result, name = assess(run), shown_name(run.info.controller)
    return [
        _cards(run, result.scores),
        _reasons(run),
        note(ESTIMATED if run.info.mode == "live" else SIMULATED),
        note(HYBRID if run.info.references else NO_REFERENCE) if uses_past(run) else None,
        note(VIRTUAL) if run.info.virtual else None,
        note(FIXED_LIMIT) if final_movement(run) else None,
        section("Listen", parts.players({"After": run}, LISTENING_SECONDS)),
        section("Convergence", parts.anr_figure(gallery, "anr", {name: run}, result)),
        section("Spectra", parts.spectra_figure(gallery, "spectra", {"after": result}, result)),
        tones_section(run),
        room_section(run, gallery),
        _bands(run, gallery),
        _microphones(result),
        section("Waveforms", _waveforms(run, gallery)),
    ]


def _without_audio(run: Run, gallery: Gallery) -> list[Element | None]:
    if not run.seconds:
        return [note("No control was recorded.")]
    curve = parts.anr_figure(gallery, "anr", {shown_name(run.info.controller): run}, None)
    return [_reasons(run), note(ESTIMATED), section("Convergence", curve)]


def _cards(run: Run, scores: Scores) -> Element:
    basis = "estimate, last quarter" if run.info.mode == "live" else "over the last quarter"
    basis = "at worst, last quarter" if run.summary.get("anr_is_bound") else basis
    # A live run also hears sound above the control band, which its tracks lack.
    removed_db = -run.anr_db if run.info.mode == "live" and run.anr_db else scores.attenuation_db
    limit = f"limit {_level(scores.long_limit_db)}" if scores.long_limit_taps else ""
    reached = "never" if scores.seconds_to_10_db is None else f"{scores.seconds_to_10_db:.1f} s"
    hertz = scores.worst_band_hertz
    band = f"change at {wording.describe_band(hertz)}" if hertz else ""
    cards = [
        ("Attenuation", _level(removed_db), basis),
        ("A-weighted", _level(scores.attenuation_dba), _weighted_detail(run)),
        ("Worst third octave", decibels(scores.worst_rise_db), band),
        ("Gap to the limit", _level(scores.long_gap_db), limit),
        ("Time to 10 dB", reached, "from the start of control"),
        ("Loudest moment", decibels(scores.loudest_db), "against no control"),
    ]
    if run.dropped:  # the start of control is no longer there
        cards = [card for card in cards if card[0] != "Time to 10 dB"]
    if (measured := run.summary.get("measured_db")) is not None:
        cards.insert(1, ("Measured", _level(-measured), "control off against on"))
    items = [
        tag("div", tag("dt", name), tag("dd", value, tag("small", detail)))
        for name, value, detail in cards
    ]
    return tag("dl", *items, class_="cards")


def _weighted_detail(run: Run) -> str:
    if run.info.full_scale_db and (levels := final_levels(run)):
        return f"from {levels['before_dba']:.1f} to {levels['after_dba']:.1f} dB(A)"
    return "dB(A), within the control band" if run.info.mode == "live" else "attenuation in dB(A)"


def _reasons(run: Run) -> Element | None:
    if not (reasons := shortfall(run)):
        return None
    items = tag("ul", *(tag("li", reason) for reason in reasons))
    return tag("div", tag("strong", "Why the result falls short"), items, class_="alert")


def _bands(run: Run, gallery: Gallery) -> Element | None:
    if (levels := final_levels(run)) is None:
        return None
    columns = levels["band_hertz"], levels["bands_before_db"], levels["bands_after_db"]
    named = [(wording.describe_band(at), was, now) for at, was, now in zip(*columns, strict=True)]
    named += [("Overall", levels["before_db"], levels["after_db"])]
    named += [("A-weighted", levels["before_dba"], levels["after_dba"])]
    rows = [(name, f"{was:.1f}", f"{now:.1f}", f"{now - was:+z.1f}") for name, was, now in named]
    headings = [
        "Band",
        *(f"{when} ({levels['unit']})" for when in ("Before", "After")),
        "Change (dB)",
    ]
    listed = tag("details", tag("summary", "As a table"), table(headings, rows, "figures"))
    return section("Third octaves", parts.bands_figure(gallery, "bands", {"after": run}), listed)


def _movement(run: Run, gallery: Gallery) -> Element | None:
    times, changes = traces.movement_curves(run)
    if not len(times):
        return None
    figure = new_figure(2.4)
    air, delay, gain = figure.subplots(1, 3)
    plots.plot_movement(air, delay, gain, times, changes)
    moved = final_movement(run)
    caption = "Since the paths were last identified. The warming assumes that the air was at 20 °C."
    return section(
        "How the paths moved",
        tag("p", f"At the end: {moved.describe()}.") if moved else None,
        gallery.add("movement", figure, caption),
        note(MOVED_PATHS),
    )


def _level(value: float | None) -> str:
    return decibels(value).removeprefix("+")


def _microphones(result: Assessment) -> Element | None:
    if len(result.microphone_db) < 2:
        return None
    numbers = [str(number + 1) for number in range(len(result.microphone_db))]
    row = ["Attenuation", *map(_level, result.microphone_db)]
    return section("Microphones", table(["Microphone", *numbers], [row], "figures"))


def _waveforms(run: Run, gallery: Gallery) -> Element:
    figure = new_figure(3.6)
    heard, played = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    before, after, speaker = (
        traces.envelope(run, track) for track in ("disturbance", "residual", "speaker")
    )
    plots.plot_envelopes(heard, {"before": before, "after": after}, "Error microphone")
    plots.plot_envelopes(played, {"speaker": speaker}, "Speaker")
    played.set_xlabel("Time (s)")
    caption = "Waveforms, as their peaks over all channels. Full scale is 1."
    return gallery.add("waveforms", figure, caption)
