"""What the microphones hear without the probe, and how loud its response may therefore be."""

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, power, smooth
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.identification.probe_recording import Stretch
from ancrt.paths.identification.probe_signal import LEAD_SECONDS

SILENT_POWER = 1e-14  # of full scale: -140 dB, which only a simulation reaches
LEAST_RESPONSE = 1e-4  # power, -40 dB of full scale: in a quiet duct the probe is this loud
REFERENCE_EXCESS = 30.0  # the reference microphone may hear this much more than its due
FULL_SCALE = 0.9  # the response's peaks and the noise's stay under this together
RESPONSE_CREST = 4.5
LEAST_HEADROOM = 0.05
QUIET_SHARE = 0.1  # of the quietest moment's power; chance adds the rest of 2 dB
QUIET_RANGE = 1e-5  # of the loudest moment: noise that stops altogether leaves this much to use
FAINTEST_RESPONSE = 1e-10  # power, -100 dB of full scale: for a quiet probe in utter silence
RISE = 4.0  # of power: more than chance makes of a lead-in, so the noise has grown
DROWNING, BEGUN = 10.0, 100.0  # of power
MOMENT_SECONDS = 0.1
OCTAVE_SHARE = 0.35  # of the frequency, to either side


class BackgroundEstimate:
    """The noise at each channel, from a stretch of listening."""

    def __init__(self, rate: int, listening: Stretch, layout: ChannelLayout) -> None:
        self._references, self._errors = layout.reference_inputs, layout.error_inputs
        self._moment = round(MOMENT_SECONDS * rate)
        sound = listening.heard - listening.heard.mean(axis=1, keepdims=True)
        self.power = np.mean(sound**2, axis=1)
        self._lead, self._lead_ins = round(LEAD_SECONDS * rate), [self.power]
        self.peak = np.quantile(np.abs(listening.heard), 0.999, axis=1)
        moments = self._moments(sound)
        self._quietest, self._loudest = moments.min(axis=1), moments.max(axis=1)
        count = sound.shape[1]
        spectra = power(rfft(sound * fade(count, count // 4, count // 4))) + TINY
        # The reference's noise hides the feedback path, so it counts as much as all the rest.
        parts = [spectra[part].sum(axis=0) for part in (self._references, self._errors)]
        shares = [part / part.mean() for part in parts if part.any()]
        self.density = smooth(np.sum(shares, axis=0), OCTAVE_SHARE)

    @property
    def noisy(self) -> bool:
        return bool(self.power.max() > SILENT_POWER)

    @property
    def has_begun(self) -> bool:
        """Between the last bursts, the noise was always far above its quietest moment."""
        lately = np.min(self._lead_ins[-2:], axis=0) * (len(self._lead_ins) > 2)
        now, then = (one[self._errors].sum() for one in (lately, self._quietest))
        return bool(now > BEGUN * max(then, FAINTEST_RESPONSE))

    def follow(self, heard: Array) -> None:
        """Keep up with the noise, from a later stretch's silent lead-in and quietest moment."""
        self._quietest = np.minimum(self._quietest, self._moments(heard).min(axis=1))
        self._lead_ins.append(heard[:, : self._lead].var(axis=1))
        recent = np.median(self._lead_ins[-3:], axis=0)
        self.power = np.where(recent > RISE * self.power, recent, self.power)

    def drowned(self, heard: Array) -> bool:
        """Whether much of a stretch is far louder than the noise at an error microphone."""
        usual = np.median(self._moments(heard), axis=1)[self._errors]
        return bool(np.any(usual > DROWNING * np.maximum(self.power[self._errors], LEAST_RESPONSE)))

    def plain_response(self, level_db: float) -> Array:
        """The most power that the probe may add at each channel, in a first identification."""
        floor = LEAST_RESPONSE * min(1.0, 10 ** (level_db / 10))
        wanted = np.full(
            len(self.power), max(self.power[self._errors].mean() * 10 ** (level_db / 10), floor)
        )
        own = self.power[self._references] * 10 ** (level_db / 10)
        wanted[self._references] = REFERENCE_EXCESS * np.maximum(wanted[0], own)
        headroom = np.maximum(FULL_SCALE - self.peak, LEAST_HEADROOM)
        # A microphone that goes past full scale is simulated, and does not clip.
        return np.where(self.peak > 1, wanted, np.minimum(wanted, (headroom / RESPONSE_CREST) ** 2))

    def quiet_response(self) -> Array:
        """The same for a probe that has to hide in the noise at the error microphones."""
        noise = np.maximum(self._quietest, QUIET_RANGE * self._loudest)
        wanted = np.maximum(QUIET_SHARE * noise, FAINTEST_RESPONSE)
        wanted[self._references] = np.inf
        return np.minimum(wanted, self.plain_response(0.0))

    def _moments(self, heard: Array) -> Array:
        """The power about the mean in each 100 ms, as (channels, moments)."""
        count = heard.shape[1] // self._moment
        return heard[:, : count * self._moment].reshape(len(heard), count, -1).var(axis=2)
