"""The report's plots. Each draws on axes that it is given, so that scripts can arrange them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ancrt.analysis.spectra import band_means, power_db
from ancrt.arrays import Array
from ancrt.comparisons.assessment import Assessment
from ancrt.ui.report.traces import AnrCurve
from ancrt.ui.text import plain

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BEFORE, LIMIT, GUARD = "#8b939e", "#1c2430", "#b3261e"
LOWEST_HZ = 20.0
BANDS_PER_OCTAVE = 24
SHOWN_RANGE_DB = 100.0
FARTHEST_DB = 40.0  # a diverged run or an ideal limit beyond this would flatten the curves
LABEL_LENGTH = 44
MARK_ORDER = 3  # in front of the curves


def colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def plot_anr(
    axes: Axes, curves: Mapping[str, AnrCurve], limit_db: float | None, label: str
) -> None:
    alone = len(curves) == 1
    for (name, curve), colour in zip(curves.items(), colours(len(curves)), strict=True):
        axes.plot(curve.times, curve.mean_db, color=colour, label=_label(name))
        if alone and 2 * np.sum(curve.loudest_db > curve.mean_db) > len(curve.times):
            band = curve.times, curve.mean_db, curve.loudest_db
            axes.fill_between(*band, color=colour, alpha=0.25, lw=0, label="loudest frame")
        _mark_events(axes, curve, colour)
    axes.axhline(0, color=BEFORE, lw=0.8)
    values = np.concatenate([[0], *(curve.mean_db for curve in curves.values())])
    low, high = values.min(), max(curve.loudest_db.max(initial=0) for curve in curves.values())
    if limit_db is not None:
        far = -limit_db < low - FARTHEST_DB
        name = "best fixed filter" + " (off the scale)" * bool(far)
        axes.axhline(-limit_db, color=LIMIT, ls="--", lw=1, label=name)
        low = low if far else min(low, -limit_db)
    span = max(low, -SHOWN_RANGE_DB) - 2, min(high, FARTHEST_DB) + 2
    axes.set(xlabel="Time (s)", ylabel=f"{label}, dB", ylim=span)
    axes.set_xlim(left=0)


def _mark_events(axes: Axes, curve: AnrCurve, colour: Any) -> None:
    switches = [event.time for event in curve.events if event.kind == "switch"]
    trips = [event.time for event in curve.events if event.guard]
    marks = (switches, "o", colour, "white", "switch"), (trips, "X", "white", GUARD, "guard")
    for times, marker, edge, face, name in marks:
        if times and len(curve.times):
            heights = np.interp(times, curve.times, curve.mean_db)
            axes.plot(
                times, heights, marker, ms=8, mec=edge, mfc=face, zorder=MARK_ORDER, label=name
            )


def plot_movement(air: Axes, delay: Axes, gain: Axes, times: Array, changes: Array) -> None:
    """Each scale has a least span, so that the estimate's noise does not look like a change."""
    warming, delay_ms, flow_ms, gain_db = changes.T
    air.plot(times, warming, color=COLOURS[0])
    delay.plot(times, delay_ms, color=COLOURS[0], label="secondary path")
    delay.plot(times, flow_ms, color=COLOURS[1], label="feedback, by flow")
    gain.plot(times, gain_db, color=COLOURS[0])
    scales = (air, "Warming, °C", 1.0), (delay, "Delay, ms", 0.05), (gain, "Gain, dB", 0.5)
    for axes, label, least in scales:
        low, high = axes.get_ylim()
        axes.set(xlabel="Time (s)", ylabel=label, ylim=(min(low, -least), max(high, least)))
        axes.set_xlim(left=0)


def plot_spectra(axes: Axes, runs: Mapping[str, Assessment], best: Assessment) -> None:
    """The noise, what each run left of it, and the limit of the `best` run."""
    frequencies, before = _smoothed(best.frequencies, best.before)
    axes.plot(frequencies, before, color=BEFORE, lw=1.6, label="before")
    lowest, highest = before.min(), before.max()
    for (name, run), colour in zip(runs.items(), colours(len(runs)), strict=True):
        frequencies, after = _smoothed(run.frequencies, run.after)
        axes.plot(frequencies, after, color=colour, label=_label(name))
        lowest, highest = min(lowest, after.min()), max(highest, after.max())
    if best.limit is not None:
        frequencies, limit = _smoothed(best.frequencies, best.limit)
        axes.plot(frequencies, limit, color=LIMIT, ls="--", lw=0.9, label="best fixed filter")
        lowest = min(lowest, limit.min())
    span = max(lowest, before.max() - SHOWN_RANGE_DB), min(highest, before.max() + FARTHEST_DB)
    axes.set(ylabel="Power density, dBFS/Hz", ylim=(span[0] - 3, span[1] + 3))
    _frequency_axis(axes, best.frequencies[-1])


def _smoothed(frequencies: Array, density: Array) -> tuple[Array, Array]:
    """Bands of a 24th of an octave, or of one bin where that is wider."""
    spacing, top = frequencies[1], frequencies[-1]
    first, last = max(_lowest_hz(top) // spacing, 1), top / spacing
    bins = np.geomspace(first, last, int(BANDS_PER_OCTAVE * np.log2(last / first)) + 2)
    edges = (np.unique(np.round(bins)) - 0.5) * spacing
    return (edges[:-1] + edges[1:]) / 2, power_db(band_means(frequencies, density, edges))


def plot_bands(axes: Axes, runs: Mapping[str, Mapping[str, Any]]) -> None:
    """The noise, and what each run left. The values are summaries' `levels`."""
    first = max(runs.values(), key=lambda levels: len(levels["band_hertz"]))
    hertz, before = first["band_hertz"], np.array(first["bands_before_db"])
    after = np.concatenate([levels["bands_after_db"] for levels in runs.values()])
    low = max(min(before.min(), after.min()), before.max() - SHOWN_RANGE_DB) - 3
    high = min(max(before.max(), after.max()), before.max() + FARTHEST_DB) + 3
    places = np.arange(len(hertz) + 1) - 0.5
    axes.stairs(before, places, baseline=low, fill=True, color=BEFORE, alpha=0.4, label="before")
    for (name, levels), colour in zip(runs.items(), colours(len(runs)), strict=True):
        left = levels["bands_after_db"]
        edges = places[-len(left) - 1 :]  # a run that was cut short lacks the lowest bands
        axes.stairs(left, edges, baseline=None, color=colour, lw=1.6, label=_label(name))
    axes.set_xticks(range(len(hertz)), map(_short_hertz, hertz), fontsize="small")
    axes.set(xlabel="Band (Hz)", ylabel=f"Level, {first['unit']}", ylim=(low, high))
    axes.grid(axis="x", visible=False)
    axes.margins(x=0.01)


def plot_envelopes(axes: Axes, envelopes: Mapping[str, tuple[Array, ...]], ylabel: str) -> None:
    """The last is drawn in front."""
    shades = [BEFORE, COLOURS[0]] if len(envelopes) > 1 else [COLOURS[2]]
    for (name, (times, low, high)), colour in zip(envelopes.items(), shades, strict=True):
        axes.fill_between(times, low, high, color=colour, lw=0.3, label=name)
    axes.set_ylabel(ylabel)
    axes.margins(x=0)


def plot_paths(time: Axes, gain: Axes, paths: Mapping[str, Array], rate: int) -> None:
    """Impulse responses and their gains. Each entry is (..., taps), and drawn in one colour."""
    for name, taps in paths.items():
        responses = taps.reshape(-1, taps.shape[-1])
        size = max(4096, responses.shape[1])
        frequencies = np.fft.rfftfreq(size, 1 / rate)
        colour, width = (BEFORE, 2.4) if name == "true" else (COLOURS[0], 0.8)
        milliseconds = np.arange(responses.shape[1]) * 1000 / rate
        time.plot(milliseconds, responses.T, color=colour, lw=width)[0].set_label(name)
        gains = power_db(np.abs(np.fft.rfft(responses, size)) ** 2)
        gain.plot(frequencies[1:], gains[:, 1:].T, color=colour, lw=width)
    time.set(xlabel="Time (ms)", ylabel="Response")
    time.margins(x=0.01)
    low, high = gain.dataLim.intervaly
    gain.set(ylabel="Gain, dB", ylim=(max(low, high - 60) - 3, high + 3))
    _frequency_axis(gain, rate / 2, ticks=(1,))


def _lowest_hz(highest: float) -> float:
    return min(LOWEST_HZ, highest / 10)


def _frequency_axis(axes: Axes, highest: float, ticks: tuple[int, ...] = (1, 2, 5)) -> None:
    axes.set(xscale="log", xlabel="Frequency (Hz)", xlim=(_lowest_hz(highest), highest))
    axes.xaxis.set_major_locator(LogLocator(subs=ticks))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda hertz, _: _short_hertz(hertz)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _short_hertz(hertz: float) -> str:
    return f"{hertz / 1000:g}k" if hertz >= 1000 else f"{hertz:g}"


def _label(name: str) -> str:
    half = LABEL_LENGTH // 2
    return plain(name if len(name) <= LABEL_LENGTH else f"{name[:half]}…{name[-half:]}")
