"""Carries samples from the callback to the fit, and each new fit back."""

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.long_filter.fit import LongFilterFit
from ancrt.controllers.long_filter.playback import Design, LongFilter
from ancrt.controllers.long_filter.review import Review
from ancrt.controllers.long_filter.terms import KroneckerTerms
from ancrt.controllers.restraints import SlowReport
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.two_path import BETA, P
from ancrt.dsp.spectral import lengthened
from ancrt.paths.channels import squeeze_references
from ancrt.paths.model import PathModel

OVERDRIVE = 1.15  # times the fit's bound: a harder drive is turned down at once


class Refitter:
    """The slow half of a controller that has a long filter."""

    def __init__(
        self,
        settings: ControlSettings,
        model: PathModel,
        weights: Array | None,
        terms: KroneckerTerms | None = None,
    ) -> None:
        self.fit = fit = LongFilterFit(model, settings, weights, terms)
        self._review = Review(fit)
        first = Design(fit.played, 0 * fit.played, model.secondary, np.ones(1), np.inf)
        exponent = (settings.p or P) - (settings.beta or BETA)
        self.player = LongFilter(model, first, fit.longest, fit.weighting.longest, exponent)
        self._read, self._least_taps = self.player.ring.written, settings.taps or fit.length.taps

    def weights(self) -> Array:
        weights = self.player.gain * self.player.design.weights
        return squeeze_references(lengthened(weights, self._least_taps), 1)

    def refit(self, load: float | None, allowed: bool = True) -> SlowReport:
        """Read the callback's samples, and fit if that is due. See `Controller.refit`."""
        player, fit = self.player, self.fit
        fit.length.keep_real_time(load)
        if player.wanted_gain < 1 or fit.length.too_long:  # only a new fit mends either
            fit.cadence.wake()
        self._take_samples()
        if allowed and fit.due:
            fit.update(player.link.limit)
            self._hand_over(fit.played)
            self._review.consider(self._read / fit.model.rate, player.link.limit)
        else:
            self._review.advance()
        return SlowReport(self._review.costs, fit.length.held_back, fit.left)

    def discard(self, samples: int) -> None:
        self._take_samples()
        self.fit.discard(samples)

    def replace_paths(self, model: PathModel) -> None:
        before, latest = self.fit.model, self.player.next_design
        self.fit.set_model(model)
        if not np.array_equal(model.secondary, before.secondary):
            waiting = latest.refitted and latest is not self.player.design
            self._hand_over(self.fit.played, refitted=waiting)

    def _take_samples(self) -> None:
        start, self._read = self.player.ring.unread(self._read)
        rows = self.player.ring.read(start, self._read).T.copy()
        if rows.size:
            self.fit.add(rows[:-2], rows[-2] > 0, rows[-1])

    def _hand_over(self, weights: Array, refitted: bool = True) -> None:
        fit, leaving = self.fit, self.player.design.weights
        most_drive = OVERDRIVE * fit.penalty.drive_bound
        design = Design(weights, leaving, fit.model.secondary, fit.played_weighting, most_drive)
        design.refitted = refitted
        self.player.next_design = design
