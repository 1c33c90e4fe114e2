"""Where a modelled room got quieter and where louder, from a replay's saved tracks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, power
from ancrt.profiles.room_table import NEAREST_METRES, RoomTable
from ancrt.runs.run_folder import Run
from ancrt.sim.room_paths import SPEED, shoe_box

SECONDS = 2.0  # at the run's end
LINES = 64  # the strongest frequencies, which stand for the sound
POINTS = 1400  # of the map
HEARD_SHARE = 0.6  # of the reverberation: later echoes are 36 dB down
STEP_METRES = 0.02  # to which an echo's distance is rounded


class QuietZone(NamedTuple):
    table: RoomTable
    centre: list[float]  # the first place that was to be quiet; the map is at its height
    along: Array
    across: Array
    change_db: Array  # (across, along); negative is quieter


def quiet_zone(run: Run) -> QuietZone | None:
    """None unless the run is a replay in a modelled room."""
    count, rate = round(SECONDS * run.info.rate), run.info.rate
    if "room" not in run.settings or run.samples < count or not (paths := run.true_paths):
        return None
    table = RoomTable.model_validate(run.settings["room"])
    centre, span = (table.virtual_microphones or table.microphones)[0], (run.samples - count, None)
    noise, drives = (
        rfft(run.read(track, *span).T * np.hanning(count)) for track in ("disturbance", "speaker")
    )
    sounds = np.vstack([noise[0], drives * rfft(paths[1][0], count)])  # at the centre, by source
    lines = np.argsort(power(sounds).sum(axis=0))[-LINES:]
    step = np.sqrt(table.size[0] * table.size[1] / POINTS)
    along, across = (
        np.arange(at % step, side, step) for at, side in zip(centre, table.size[:2], strict=False)
    )
    places = np.array([centre, *([x, y, centre[2]] for y in across for x in along)])
    room = shoe_box(table, rate)
    room.image_source_model()
    fields = np.array([_field(one, places, lines * rate / count, table) for one in room.sources])
    fields = fields[:, 1:] / fields[:, :1] * sounds[:, None, lines]
    before, after = power(fields[0]).sum(axis=1), power(fields.sum(axis=0)).sum(axis=1)
    change_db = 10 * np.log10((after + TINY) / (before + TINY))
    return QuietZone(table, centre, along, across, change_db.reshape(len(across), -1))


def _field(source: Any, places: Array, hertz: Array, table: RoomTable) -> Array:
    """A source's sound, as (places, frequencies): the sum of its images' spherical waves."""
    reach = HEARD_SHARE * SPEED * table.reverberation + np.linalg.norm(table.size)
    heard = np.linalg.norm(source.images.T - places[0], axis=1) < reach
    images, strengths = source.images[:, heard], source.damping[0, heard]
    metres = STEP_METRES * np.arange((reach + np.linalg.norm(table.size)) / STEP_METRES + 2)
    squares, echoes = np.square(images).sum(axis=0), np.zeros((len(places), len(metres)))
    for row, place in zip(echoes, places, strict=True):
        steps = np.sqrt(np.abs(squares - 2 * place @ images + place @ place)) / STEP_METRES
        row[:] = np.bincount(np.rint(steps).astype(int), strengths, len(metres))
    echoes /= np.maximum(metres, NEAREST_METRES)
    return echoes @ np.exp(-2j * np.pi * np.outer(metres, hertz) / SPEED)
