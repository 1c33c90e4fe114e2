"""A modelled duct as a JACK client, which PortAudio lists as a duplex device named "duct".

Its inputs, as a program sees them, are each reference and then each error microphone. Its outputs
are each speaker and then a primary speaker, which adds to the duct's own noise.
"""

import tomllib
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.live.player import Player
from ancrt.live.virtual.jack_server import JackServer
from ancrt.live.virtual.period import TICK_SECONDS, TICKS_KEPT, SimulatedRig, run_period
from ancrt.live.virtual.presence import DEVICE_NAME, announced
from ancrt.profiles.dimensions import QUANTITIES
from ancrt.profiles.schema import Profile
from ancrt.readers.sound import Sound
from ancrt.sim.duct import Duct
from ancrt.sim.duct_model import LONG_DUCT, model_duct, peak_gain
from ancrt.sim.load_duct import DuctSource, Tell

NOISE_DB = -30.0  # RMS, of full scale: room for a probe well above it
NOISE_PEAK = 0.25
LONGEST_PERIOD_SECONDS = 0.004  # the period is the loop's latency, and the duct allows 7 ms
SPEAKER_SPACING = 0.11  # metres; further speakers stand upstream of the first
MICROPHONE_SPACING = 0.03  # metres; and further microphones likewise
REFERENCE_SPACING = 0.1  # metres; further references stand downstream of the first


def long_duct(
    rate: int,
    speakers: int = 1,
    microphones: int = 1,
    feedback: float | None = None,
    references: int = 1,
) -> Duct:
    """The modelled 3 m duct. `feedback` sets the speaker-to-reference paths' peak gain."""
    layout = replace(
        LONG_DUCT,
        speakers=tuple(LONG_DUCT.speakers[0] - SPEAKER_SPACING * np.arange(speakers)),
        microphones=tuple(LONG_DUCT.microphones[0] - MICROPHONE_SPACING * np.arange(microphones)),
        further_references=tuple(
            LONG_DUCT.reference + REFERENCE_SPACING * np.arange(1, references)
        ),
    )
    duct = model_duct(layout, rate, "modelled 3 m duct")
    if not references:
        return duct.without_reference()
    if feedback is None or duct.feedback is None:
        return duct
    return replace(duct, feedback=duct.feedback * feedback / peak_gain(duct.feedback))


def profile_duct(profile: Profile, rate: int, tell: Tell) -> Duct:
    """A profile's duct at the device's rate. One period of its latency is the server's own."""
    if not (profile.duct or profile.room):
        raise InputError(
            f"Profile {profile.name} has no [duct] table, so there is no duct to serve. Add one, "
            "or leave --profile out."
        )
    latency, period = round(profile.latency_seconds * rate), usual_period(rate)
    if latency < period:
        tell(f"The latency is one JACK period, {1000 * period / rate:.1f} ms, and cannot be less.")
    bare = profile.model_copy(update={"audio": None})  # a live run brings its own rate filters
    duct = DuctSource(bare, latency=max(latency - period, 0), rate=rate).load(tell)
    return duct if profile.has_reference else duct.without_reference()


def usual_period(rate: int) -> int:
    """The longest power of two that leaves the duct causal with room to spare."""
    return 1 << (int(LONGEST_PERIOD_SECONDS * rate).bit_length() - 1)


class VirtualDuct:
    """Serves `duct` on a private JACK server while it is entered. Call `refill` every second."""

    def __init__(
        self, duct: Duct, noise: Sound | None, server_name: str, period: int | None = None
    ) -> None:
        self.duct, self.server_name = duct, server_name
        self.period = period or usual_period(duct.rate)
        self._rig = SimulatedRig(duct, Player(noise, duct.rate, NOISE_DB, NOISE_PEAK), self.period)
        self._rig.player.playing, self._rig.first_target = True, duct.layout.targets.start
        self._played = np.zeros((duct.speakers + 1, self.period), np.float32)
        self._heard = np.zeros((duct.layout.inputs, self.period), np.float32)
        run_period(self._rig, self._played[:, :0].copy(), self._heard)  # compiles before JACK waits

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.server = JackServer(self.server_name, self.duct.rate, self.period)
            stack.callback(self.server.stop)
            self._client = self.server.client(DEVICE_NAME)
            stack.callback(self.unplug)
            self._connect(self._client)
            stack.enter_context(announced(self.server_name))
            self._serving = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._serving.close()

    def refill(self) -> None:
        self._rig.player.refill()

    def profile_text(self) -> str:
        """A profile that is wired to this duct."""
        count, speakers = self.duct.references, self.duct.speakers
        listed = f"reference_inputs = {list(range(1, count + 1))}"
        inputs = list(range(count + 1, self.duct.layout.inputs + 1))
        measured = len(inputs) - self.duct.virtual
        virtual = f"virtual_inputs = {inputs[measured:]}\n" if self.duct.virtual else ""
        return (
            f'format = 1\n\n[audio]\ndevice = "{DEVICE_NAME}"\nhost_api = "JACK"\n'
            f"sample_rate = {self.duct.rate}\n{listed if count != 1 else 'reference_input = 1'}\n"
            f"error_inputs = {inputs[:measured]}\n{virtual}"
            f"speaker_outputs = {list(range(1, speakers + 1))}\n"
            f"primary_output = {speakers + 1}\n"
        )

    def fits(self, profile: Profile) -> bool:
        """Whether a run with this profile would open this duct, and be wired to it."""
        wiring = tomllib.loads(self.profile_text())["audio"]
        same = (getattr(profile.audio, key, None) == value for key, value in wiring.items())
        return all(same) and len(profile.rig().references) == self.duct.references

    def change(self, duct: Duct) -> None:
        """Swap in other paths, as when a wire is reversed or a microphone moved."""
        self._rig.plant.replace_paths(duct)
        self.duct = duct

    def remove_virtual_microphones(self) -> None:
        self._rig.taken_away = self.duct.virtual > 0

    def unplug(self) -> None:
        """Take the device away and leave the server."""
        if self._client is not None:
            self._client.close()
            self._client = None

    @property
    def seconds(self) -> float:
        """The duct's own time: it counts samples, which a busy machine makes more slowly."""
        return self._rig.frames // self._rig.tick_frames * TICK_SECONDS

    def changed_conditions(self) -> str:
        """Where each condition that changes now stands, as in ", temperature 27.5"."""
        conditions = self._rig.plant.clock.conditions
        return "".join(
            f", {name} {conditions[name].value:.3g}" for name in QUANTITIES if name in conditions
        )

    def energies(self, start: float, stop: float) -> Array:
        """The true (disturbance, residual) energy in each 10 ms between two of its times."""
        ticks = np.arange(max(round(start / TICK_SECONDS), 0), round(stop / TICK_SECONDS))
        return self._rig.energies[ticks % TICKS_KEPT]

    def change_db(self, start: float, stop: float) -> float | None:
        """The true level against that with no control: negative is quieter. None with no noise."""
        disturbance, residual = self.energies(start, stop).sum(axis=0)
        return float(10 * np.log10(residual / disturbance)) if disturbance and residual else None

    def _connect(self, client: Any) -> None:
        further = [f"reference_{number + 1}" for number in range(1, self.duct.references)]
        errors = [f"error_{number + 1}" for number in range(self.duct.microphones)]
        speakers = [f"speaker_{number + 1}" for number in range(self.duct.speakers)]
        references = ["reference", *further][: self.duct.references]
        self._microphones = [client.outports.register(name) for name in [*references, *errors]]
        self._speakers = [client.inports.register(name) for name in [*speakers, "primary"]]
        client.set_process_callback(self._process)
        client.activate()

    def _process(self, _frames: int) -> None:
        for row, port in enumerate(self._speakers):
            self._played[row] = port.get_array()
        run_period(self._rig, self._played, self._heard)
        for row, port in enumerate(self._microphones):
            port.get_array()[:] = self._heard[row]
