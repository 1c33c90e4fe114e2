"""The report's sections for hum: each tone, and the map of a modelled room."""

from collections import deque
from xml.etree.ElementTree import Element

from ancrt.runs.run_folder import Run
from ancrt.sim.quiet_zone import quiet_zone
from ancrt.ui.report.gallery import Gallery, new_figure
from ancrt.ui.report.markup import note, section, table

RANGE_DB = 20
MAP = (
    "The change in level across the modelled room, at the height of the place that was to be "
    "quiet, at the run's end. The black line is 10 dB quieter."
)


def tones_section(run: Run) -> Element | None:
    if not (latest := deque((frame.tones for frame in run.frames() if frame.tones), 1)):
        return None
    tones, headings = latest[0], ["Frequency (Hz)", "Fall (dB)", "Order of the shaft"]
    rows = [[f"{one.hertz:.1f}", f"{one.fall_db:.1f}", f"{one.order or 0:.1f}"] for one in tones]
    shown = 3 if tones[0].order else 2
    listed = table(headings[:shown], [row[:shown] for row in rows], "figures")
    return section("Tones", listed, note("As the controller estimated them, in its last second."))


def room_section(run: Run, gallery: Gallery) -> Element | None:
    if (zone := quiet_zone(run)) is None:
        return None
    figure, room = new_figure(5.0), zone.table
    axes, grid = figure.subplots(), (zone.along, zone.across, zone.change_db)
    colours = axes.pcolormesh(*grid, cmap="RdBu_r", vmin=-RANGE_DB, vmax=RANGE_DB, rasterized=True)
    if zone.change_db.min() < -10 < zone.change_db.max():
        axes.contour(*grid, levels=[-10], colors="black", linewidths=0.8, linestyles="solid")
    for name, places, marker in (
        ("noise", [room.noise], "X"),
        ("speaker", room.speakers, "s"),
        ("microphone", room.microphones, "o"),
        ("virtual microphone", room.virtual_microphones, "D"),
    ):
        if places:
            along, across, _ = zip(*places, strict=True)
            axes.scatter(along, across, 30, "white", marker=marker, edgecolors="black", label=name)
    axes.set(xlabel="Along (m)", ylabel="Across (m)", aspect="equal")
    axes.set(xlim=(0, room.size[0]), ylim=(0, room.size[1]))
    axes.grid(False)
    figure.colorbar(colours, label="Change (dB); blue is quieter", extend="both")
    return section("The quiet zone", gallery.add("room", figure, MAP))
