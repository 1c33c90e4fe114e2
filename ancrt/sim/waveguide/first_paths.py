"""A waveguide's impulse responses before anything changes, for whatever needs a duct as paths."""

from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals, span
from ancrt.compiled.kernel import entry
from ancrt.profiles.dimensions import Dimensions
from ancrt.sim.duct import Duct
from ancrt.sim.waveguide.condition import ScheduleClock
from ancrt.sim.waveguide.port import Port, step_port
from ancrt.sim.waveguide.sources import Waveguide
from ancrt.sim.waveguide.wave_field import sound_speed

RING_SECONDS = 2.0  # the longest that a path is followed, after the latency
LEFT_OUT = 1e-7  # of a path's energy, in the tail that is cut off
# The primary path is a ratio of two responses. Both fade towards half the rate, so it is faded too.
RATIO_BAND = (0.3, 0.45)  # of the rate
RATIO_FLOOR = 1e-8  # of the reference's peak power


def waveguide_duct(name: str, guide: Waveguide) -> Duct:
    """A duct that is simulated by `guide`. Its paths are those at time zero, for a faint drive."""
    still = guide.dimensions.model_copy(update={"wind": 0.0, "distortion": 0.0})
    linear, clock = replace(guide, dimensions=still), ScheduleClock(running=False)
    taps = guide.latency + round(RING_SECONDS * guide.rate)
    noise = _impulse_response(linear.noise_port(clock), 0, taps)
    speakers = np.stack(
        [
            _impulse_response(linear.speaker_port(clock), speaker, taps)
            for speaker in range(len(still.speakers))
        ],
        axis=1,
    )
    feedback = np.pad(speakers[-1], ((0, 0), (1, 0)))
    primary = _ratio(noise[:-1], noise[-1])
    duct = Duct(name, guide.rate, _trimmed(primary), _trimmed(speakers[:-1]), _trimmed(feedback))
    object.__setattr__(duct, "waveguide", guide)
    return duct


def describe_limits(duct: Dimensions) -> str:
    """Waves stop being plane where half a wavelength first fits across the duct."""
    cut_on = sound_speed(duct.knots("temperature")[1][0]) / (2 * max(duct.sides))
    return (
        f"The model has plane waves only. A real duct this wide has cross modes from {cut_on:.0f} "
        "Hz, and would cancel less above that."
    )


def _impulse_response(port: Port, source: int, taps: int) -> Array:
    inputs, heard = np.zeros((taps, len(port.inputs))), np.empty((taps, len(port.heard)))
    inputs[0, source] = 1
    run_port(port, inputs, heard)
    return heard.T


@entry
def run_port(port: Port, inputs: Array, heard: Array) -> None:
    """Step a port through (samples, inputs), and fill (samples, microphones)."""
    mode = flush_denormals()
    for sample in range(len(inputs)):
        step_port(port, span(inputs, sample * inputs.shape[1], inputs.shape[1]))
        for microphone in range(heard.shape[1]):
            heard[sample, microphone] = port.heard[microphone]
    restore_denormals(mode)


def _ratio(microphones: Array, reference: Array) -> Array:
    size = 2 << len(reference).bit_length()
    above, below = np.fft.rfft(microphones, size), np.fft.rfft(reference, size)
    power = np.abs(below) ** 2
    fade = np.cos(np.interp(np.fft.rfftfreq(size), RATIO_BAND, (0, np.pi / 2))) ** 2
    ratio = fade * above * below.conj() / (power + RATIO_FLOOR * power.max())
    return np.fft.irfft(ratio)[:, : len(reference)]


def _trimmed(paths: Array) -> Array:
    energy = np.sum(paths.reshape(-1, paths.shape[-1]) ** 2, axis=0)
    tail = np.cumsum(energy[::-1])
    return np.ascontiguousarray(paths[..., : max(np.sum(tail > LEFT_OUT * tail[-1]), 1)])
