"""One microphone and one speaker through real PortAudio, by the duct's own measure."""

from dataclasses import replace

import numpy as np
import soundfile
from scipy import signal

from ancrt.live.virtual.device import long_duct
from ancrt.readers.sound import open_sound
from ancrt.sim.noises import substation

RATE = 16000
HUM_SECONDS = 180  # outlasts the test, as the phase jumps where a recording starts again


def without_tones_db(duct, hum):
    """What removing all within 2 Hz of the harmonics of 100 Hz would do, at the microphone."""
    noise = signal.resample_poly(hum[: 10 * RATE], duct.rate, RATE)
    hertz, density = signal.periodogram(
        signal.oaconvolve(noise, duct.primary[0]), duct.rate, "hann"
    )
    tones = (abs(hertz - 100 * np.round(hertz / 100)) < 2) & (hertz > 50)
    return 10 * np.log10(density[~tones].sum() / density.sum())


def test_hum_falls_as_far_as_its_hiss_allows_and_a_reversed_speaker_is_muted(bench, tmp_path):
    soundfile.write(tmp_path / "hum.wav", hum := substation(HUM_SECONDS, RATE), RATE)
    duct = bench.serve(wired := long_duct(48000, references=0), open_sound(tmp_path / "hum.wav"))
    program = bench.run(profile=duct.profile_text())
    bench.control_for(program, 8)
    flipped_at = duct.seconds
    true_db = duct.change_db(flipped_at - 2, flipped_at)
    duct.change(replace(wired, secondary=-wired.secondary))
    bench.pass_time(program, 2)
    ticks = duct.energies(flipped_at, flipped_at + 2)
    disturbance, residual = (np.convolve(one, np.ones(10), "valid") for one in ticks.T)
    louder, allowed_db = 10 * np.log10(residual / disturbance), without_tones_db(wired, hum)
    print(f"true {true_db:.1f} dB, and the hiss allows {allowed_db:.1f} dB")
    print(f"loudest {louder.max():+.1f} dB, after 0.9 s {louder[90:].max():+.1f} dB")
    assert true_db < max(allowed_db + 2, -20)
    assert louder.max() < 12
    assert louder[90:].max() < 3
    assert any(event.get("guard") for event in program.events)
