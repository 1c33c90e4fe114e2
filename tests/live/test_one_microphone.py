"""One microphone and one speaker through real PortAudio, by the duct's own measure."""

from dataclasses import replace

import numpy as np
from scipy import signal

from ancrt.live.virtual.device import long_duct
from ancrt.readers.sound import open_sound


def without_tones_db(duct):
    """What removing all within 2 Hz of the harmonics of 100 Hz would do, at the microphone."""
    noise = np.concatenate(list(open_sound("substation").blocks(duct.rate)))
    hertz, density = signal.periodogram(
        signal.oaconvolve(noise, duct.primary[0]), duct.rate, "hann"
    )
    tones = (abs(hertz - 100 * np.round(hertz / 100)) < 2) & (hertz > 50)
    return 10 * np.log10(density[~tones].sum() / density.sum())


def test_hum_falls_as_far_as_its_hiss_allows_and_a_reversed_speaker_is_muted(bench):
    duct = bench.serve(wired := long_duct(48000, references=0), "substation")
    program = bench.run(profile=duct.profile_text())
    bench.control_for(program, 8)
    flipped_at = duct.seconds
    # The median, as the hum's phase jumps wherever its recording starts again.
    true_db = np.median([duct.change_db(at, at + 0.25) for at in flipped_at - np.arange(1, 9) / 4])
    duct.change(replace(wired, secondary=-wired.secondary))
    bench.pass_time(program, 2)
    ticks = duct.energies(flipped_at, flipped_at + 2)
    disturbance, residual = (np.convolve(one, np.ones(10), "valid") for one in ticks.T)
    louder, allowed_db = 10 * np.log10(residual / disturbance), without_tones_db(wired)
    print(f"true {true_db:.1f} dB, and the hiss allows {allowed_db:.1f} dB")
    print(f"loudest {louder.max():+.1f} dB, after 0.9 s {louder[90:].max():+.1f} dB")
    assert true_db < max(allowed_db + 2, -20)
    assert louder.max() < 12
    assert louder[90:].max() < 3
    assert any(event.get("guard") for event in program.events)
