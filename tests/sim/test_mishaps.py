"""A stopped fan, a turned knob and a slipped stream, against the same duct without them."""

import numpy as np
import pytest
from waveguide_bench import ANECHOIC, RATE, change, from_noise, from_speakers, guide

from ancrt.errors import InputError
from ancrt.readers.sound import Sound
from ancrt.sim.noises import pink
from ancrt.sim.waveguide.fan import through_fan

NOISE = pink(2, RATE)
LATE = slice(3 * RATE // 2, None)


@pytest.mark.parametrize(("slip_ms", "samples"), [(0.5, 8), (-1, -16), (20.03, 320)])
def test_a_slip_repeats_or_skips_whole_samples_at_once(slip_ms, samples):
    slipping = guide(latency=16, changes=[{"start": 1, "slip_ms": slip_ms}])
    played = np.r_[np.zeros(16), NOISE[: RATE - 16], NOISE[RATE - 16 - samples :][:RATE]]
    expected = from_speakers(guide(), played)
    np.testing.assert_allclose(from_speakers(slipping, NOISE)[:, : len(played)], expected)


def test_a_slip_cannot_take_away_more_than_the_latency():
    with pytest.raises(InputError, match=r"slip_ms reaches -2, but only 1 ms.*Raise latency"):
        from_speakers(guide(latency=16, changes=[{"start": 1, "slip_ms": -2}]), NOISE)


def test_the_knob_scales_the_speaker():
    turned = from_speakers(guide(**ANECHOIC, changes=[change(1, 0.1, volume_db=-20)]), NOISE)
    plain = from_speakers(guide(**ANECHOIC), NOISE)
    np.testing.assert_allclose(turned[:, :RATE], plain[:, :RATE])
    np.testing.assert_allclose(turned[:, LATE], 0.1 * plain[:, LATE], atol=1e-9)


def test_a_stopped_fan_leaves_no_noise_no_wind_and_no_flow():
    duct = guide(**ANECHOIC, flow=20, wind=0.01, changes=[change(1, 0.2, fan=0)])
    fan = through_fan(Sound.from_array(NOISE, RATE), duct.dimensions, RATE)
    heard = from_noise(duct, np.concatenate(list(fan.blocks(RATE))))
    assert heard[0, :RATE].std() > 0.5 * NOISE.std()
    assert not heard[:, LATE].any()
    still = from_speakers(guide(**ANECHOIC), NOISE)
    np.testing.assert_allclose(from_speakers(duct, NOISE)[:, LATE], still[:, LATE], atol=1e-9)
