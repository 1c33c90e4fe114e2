"""A box-shaped room's paths, by the image method of pyroomacoustics."""

from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import convolve, lengthened
from ancrt.errors import InputError
from ancrt.profiles.room_table import RoomTable
from ancrt.sim.duct import Duct

SPEED = 343.0  # of sound, in m/s
MOST_ORDER = 80  # reflections; their number grows as the cube of this
LIMITS = "The room is modelled as an empty box whose walls absorb all frequencies alike."


def shoe_box(table: RoomTable, rate: int) -> Any:
    """The noise is its first source, and the speakers follow."""
    try:
        import pyroomacoustics as acoustics
    except ImportError:
        raise InputError(
            "A [room] is modelled with pyroomacoustics, which is not installed. Run "
            "`pip install 'ancrt[room]'`."
        ) from None
    try:
        absorption, order = acoustics.inverse_sabine(table.reverberation, table.size, SPEED)
    except ValueError:
        raise InputError(
            f"No room of size {table.size} dies away in {table.reverberation:g} s. Give "
            "room.reverberation more seconds."
        ) from None
    walls = acoustics.Material(absorption)
    room = acoustics.ShoeBox(table.size, rate, materials=walls, max_order=min(order, MOST_ORDER))
    for place in (table.noise, *table.speakers):
        room.add_source(place)
    return room.add_microphone_array(np.transpose(table.listeners))


def room_duct(name: str, table: RoomTable, rate: int, latency: int, filters: Array) -> Duct:
    """The noise is about as loud at the microphones as in its file, and so is a speaker's drive.

    `filters` are the rate converters'. The room has no reference microphone.
    """
    from scipy import signal

    room = shoe_box(table, rate)
    room.compute_rir()
    from pyroomacoustics import constants

    lead, taps = constants.get("frac_delay_length") // 2, round(table.reverberation * rate)
    paths = np.array(
        [[lengthened(one, taps + lead)[: taps + lead] for one in row] for row in room.rir]
    )
    box = signal.butter(2, table.speaker_resonance, "high", fs=rate, output="sos")
    paths = signal.sosfilt(box, paths)  # no source in a room is louder at 0 Hz than above
    primary, secondary = (
        part / np.sqrt(np.square(part).sum(axis=-1).mean()) for part in (paths[:, 0], paths[:, 1:])
    )
    secondary = np.pad(convolve(secondary, filters), ((0, 0), (0, 0), (latency, 0)))[..., lead:]
    duct = Duct(name, rate, primary, secondary, virtual=len(table.virtual_microphones))
    duct = duct.without_reference()
    vars(duct)["room"] = table
    return duct
