"""How far a tone's loop is to be trusted, from what it has lately left at the microphones.

A voice, or a path that has changed, raises what is left. Three things then follow. The chains hear
less, so that they ring on as they were. The dither grows, so that the path is measured. And if the
tone itself seems to grow, as it does when its loop is unstable, the readout backs off.
"""

import math

from ancrt.controllers.tones.tracker import BAND_HERTZ

BURSTS = 1.5  # times the median around a tone: about the mean of a voice
SURPRISE, LEAST_CALM = 8.0, 0.02  # times the least that is left, and of the tone
LEFT_RISE_DB, POWER_RISE_DB = 3.0, 1.5  # a second, by which the least of late may rise
DITHER, MOST_LEFT = 0.25, 0.2  # of what is left, so it costs 1 dB; and of the tone, at most
GROWN, LAGGING = 2.0, 0.03  # times the tone's least power, and of it left: then it is the loop's
ABRUPT, SETTLING_SECONDS = 2.5, 1.5  # no loop grows so much between two looks, so the hum has
SWEEPING_HERTZ = 1.2  # a second: the room then swells a tone, and no dither can keep up
LEAST_DOUBT, DOUBLING_SECONDS, DOUBT_SECONDS = 0.003, 0.1, 4.0


class Caution:
    def __init__(self) -> None:
        self.left = 0.0  # the error's power around the tone
        self.sweeping = False
        self.calm = 0.0  # the same, up to which the chains hear in full
        self.dither = 0.0  # its power at the microphones
        self.doubt = 0.0  # the power of the path's error, over that of the path around the tone
        self._least_left = self._least_power = math.inf
        self._power, self._settling = math.inf, 0.0

    def update(
        self, power: float, left: float, around: float, glide: float, elapsed: float
    ) -> None:
        """`around` is the power in a hertz beside the tone, and `glide` is in hertz a second."""
        self.left, own = left, max(left - BURSTS * 2 * BAND_HERTZ * around, 0.0)
        self.sweeping = abs(glide) > SWEEPING_HERTZ
        abrupt, self._power = power > ABRUPT * self._power, power
        self._settling = SETTLING_SECONDS if abrupt or self.sweeping else self._settling - elapsed
        if self._settling > 0:
            self._least_left = self._least_power = math.inf
        self._least_left = min(left, self._least_left * 10 ** (LEFT_RISE_DB * elapsed / 10))
        self._least_power = min(power, self._least_power * 10 ** (POWER_RISE_DB * elapsed / 10))
        self.calm = max(SURPRISE * self._least_left, LEAST_CALM * power)
        self.dither = DITHER * min(own, MOST_LEFT * power) * (not self.sweeping)
        if power > GROWN * self._least_power and own > LAGGING * power:
            self.doubt = min(max(self.doubt, LEAST_DOUBT) * 2 ** (elapsed / DOUBLING_SECONDS), 1.0)
        self.doubt *= math.exp(-elapsed / DOUBT_SECONDS)
