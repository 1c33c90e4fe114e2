"""Fits the long filter to a sliding window of samples. docs/algorithms.md has the equations."""

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.long_filter.cadence import NEGLIGIBLE_GAIN, FitCadence
from ancrt.controllers.long_filter.descent import Descent
from ancrt.controllers.long_filter.drift_test import DriftTest
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.controllers.long_filter.following import FittedPaths
from ancrt.controllers.long_filter.length import LengthChoice
from ancrt.controllers.long_filter.penalty import MOST_LOOP_GAIN, SLACK, Penalty
from ancrt.controllers.long_filter.terms import KroneckerTerms
from ancrt.controllers.long_filter.trust import SURPRISE, FrameTrust
from ancrt.controllers.long_filter.weighting import ErrorWeighting
from ancrt.controllers.long_filter.window import SampleWindow
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.transfer_test import CHANCE, TARGET_FLOOR
from ancrt.dsp.spectral import TINY, difference, fade, lengthened, through
from ancrt.paths.model import PathModel

WINDOW_SECONDS, WINDOW_SAMPLES = 12.0, 2**19  # at most
LEAST_FRESH_SECONDS = 0.05
FRESH_SHARE = 1 / 8  # of the window's samples, or of its error, between two fits
FRESH_ENERGY = 1 / 3  # of its energy: a noise that has grown is fitted sooner
END_TAPER = 1 / 8  # of the window, for the Hessian alone: an abrupt end would smear a hum's tones
ONSET_SECONDS = 0.03  # a burst this long spreads a noise's spectrum by about 5 Hz
MOST_STEPS = 8  # in one fit
SETTLED = 0.03  # of the cost: a step that gains less is the last of its fit
LARGE_MOVE = 0.01  # of the power of the filtered reference
CANCELS_WELL = 0.1  # of the disturbance is left
DIVERGED = 2.0  # times the disturbance: a fit that leaves more starts again from nothing
STILL_USEFUL = 0.7  # of the disturbance: after a change, a filter that can explain less is dropped


class LongFilterFit:
    """`add` samples, and `update` when that is `due`. `played` is then the filter to play."""

    def __init__(
        self,
        model: PathModel,
        settings: ControlSettings,
        weights: Array | None,
        terms: KroneckerTerms | None = None,
    ) -> None:
        """With `terms`, the filter that plays is a sum of Kronecker products."""
        self._terms = terms
        layout, taps, weighting = model.layout, settings.taps, settings.weighting
        measured = layout.references - layout.microphones * bool(settings.hybrid)
        self.model, self._fitted = model, FittedPaths(model, measured)
        shape = layout.speakers, layout.references
        self.length = LengthChoice(model.rate, shape[0] * shape[1], layout.microphones, taps)
        self.weighting, self.penalty = ErrorWeighting(weighting, model.rate), Penalty(model)
        self._inherited = weights is not None  # taps that the window cannot yet refit are kept
        self._weights = np.zeros((*shape, 1)) if weights is None else weights.reshape(*shape, -1)
        self.played, self.played_weighting = self._weights, np.ones(1)
        self.longest = max(self.length.longest, self._weights.shape[2])
        self._window = SampleWindow(layout.inputs, self._span(self.longest))
        self._drift, self.cadence = DriftTest(), FitCadence()
        usual = min(round(WINDOW_SECONDS * model.rate), WINDOW_SAMPLES)
        self._most = max(usual, 2 * self.length.samples_for(self.length.longest))
        self._step = np.zeros((*shape, 1))  # the last fit's
        self._residual_density: Array | None = None
        # For each sample of the last fit: energies, and the penalty's pull against its step.
        self._energy = self._error = self._target = self._held_back = 0.0
        self._fresh_energy = self._fresh_error = self._unseen_error = 0.0
        self._share, self._overdue = 1.0, False

    def set_model(self, model: PathModel) -> None:
        """The filter moves with the paths. If their shape has changed, the samples are dropped."""
        old, self.model = self.model, model
        if model.corrections != old.corrections:
            self._take_correction(old)
        elif (model.movement != old.movement).any():
            moved = self._fitted.moved(self._weights, model)
            self.played = self._share * (self._terms.nearest(moved) if self._terms else moved)
        elif self._energy:
            change = difference(model.secondary, old.secondary)
            if self._equations.share(change, old.secondary) > LARGE_MOVE:
                self._start_over()
        held = self.penalty.loop_price
        self.penalty.set_model(model)
        self._overdue |= self.penalty.loop_price < held / 2
        self._overdue |= self.penalty.loop_gain(self.played).max() > SLACK * MOST_LOOP_GAIN
        self.cadence.wake()

    def discard(self, samples: int) -> None:
        """The model was wrong for the newest so many. The older ones serve for a fit at once."""
        self._window.discard(samples)
        self._fresh_error, self._overdue = 0.0, True

    def _take_correction(self, old: PathModel) -> None:
        """While the filter cancels well, the disturbance is S·W·x, whichever S is the true one."""
        if not self._error < CANCELS_WELL * self._target or self._window.count == 0:
            self._start_over()
            return
        self._window.gather(self._most)
        self._catch_up(old)
        self._fitted.restart(new := self.model)
        references, disturbances = np.split(self._window.signals, [new.references])
        drives = through(self.played, references)
        disturbances += through(difference(new.secondary, old.secondary), drives)
        self._step, self._overdue = 0 * self._step, True

    def _start_over(self) -> None:
        """Keep only the filter, until it is refitted."""
        self._weights, self._share = self.played, 1.0
        self._inherited, self._step, self._drift = True, 0 * self._step, DriftTest()
        self._window = SampleWindow(self.model.layout.inputs, self._span(self.longest))
        self._fitted.restart(self.model)
        self.penalty = Penalty(self.model)
        self.weighting.forget()

    def _catch_up(self, model: PathModel) -> None:
        """Move the filter, and the disturbances in the window, to where `model` has the paths."""
        self._weights = self._fitted.catch_up(self._weights, self._window.signals, model)

    def add(self, signals: Array, usable: Array, errors: Array) -> None:
        """`signals` is the references and then the disturbances. `errors` is what `played` left."""
        self._window.add(signals, usable)
        self._fitted.age += len(usable)
        if self._window.count > 2 * self._most:  # no fit is being allowed
            self._window.gather(self._most)
        references = signals[: self.model.references] * usable
        self._fresh_energy += float(np.vdot(references, references))
        self._fresh_error += float(errors @ usable)
        if self.cadence.steady:
            self._pass_turn()

    @property
    def surprised(self) -> bool:
        """The error has jumped, and the references' level is not why."""
        return self._drift.surprised > 0

    @property
    def due(self) -> bool:
        count, fresh = self._window.count, self._window.fresh
        too_few = fresh < LEAST_FRESH_SECONDS * self.model.rate or count < self.length.least_samples
        if self._overdue and count >= self.length.least_samples:
            return True
        if too_few or not self._fresh_energy > 0:
            return False
        return fresh >= FRESH_SHARE * count or self._urgent

    @property
    def _urgent(self) -> bool:
        """The noise has grown, or the error has jumped for long enough to sway a fit."""
        count, fresh = self._window.count, self._window.fresh
        if self._fresh_energy > FRESH_ENERGY * self._energy * count:
            return True
        expected = self._error * max(fresh, self._fresh_energy / self._energy)
        least = max(SURPRISE * expected, FRESH_SHARE * count * self._error)
        return self._fresh_error > least and 2 * fresh >= self._drift.surprised

    def _pass_turn(self) -> None:
        """If a fit is due that the cadence leaves out, only move the window on."""
        if not self.due:
            return
        fresh = self._window.fresh
        if self._urgent:
            self.cadence.wake()
        elif self.cadence.passes((self._fresh_error / fresh + TINY) / (self._unseen_error + TINY)):
            self._window.move_on(self._most)
            self.length.count_down(fresh)
            self._fresh_energy = self._fresh_error = 0.0

    def update(self, limit: float) -> None:
        """Fit again, for speakers that may play up to `limit`."""
        window, fresh = self._window, self._window.fresh
        most = min(self._drift.worth_keeping(window.count, fresh), self._most)
        window.gather(max(most, 2 * self.length.least_samples))
        self._fresh_energy, self._fresh_error, self._overdue = 0.0, 0.0, False
        self._catch_up(self.model)
        self.length.count_down(fresh)
        self._set_up()
        testable = self._step.any() and fresh >= LEAST_FRESH_SECONDS * self.model.rate
        share = self._test_last_fit(min(fresh, window.count)) if testable else 1.0
        if self._drift.changed:
            self._start_from_change()
            share = 1.0
        descent = self._descend(limit)
        # A noise that starts at the window's very end can mislead the Hessian. And the first taps
        # alone cannot mend a tail that breaks the bound. Either winds up the multipliers.
        diverged = self._error > DIVERGED * self._target
        if diverged or (
            self._inherited and self.penalty.loop_gain(self._weights).max() > MOST_LOOP_GAIN
        ):
            self._inherited, self.penalty = False, Penalty(self.model)
            self._weights = 0 * self._weights[..., :1] if diverged else self._weights
            self._set_up()
            descent = self._descend(limit)
        unknowns = self.length.taps * self._weights[..., 0].size
        chance = unknowns * self._trust.chance_gain(descent.sample_weights, descent.residual)
        # James and Stein's shrinkage: the share of a fit that chance does not explain.
        proven = max(1 - chance / max(self._target * self._total - descent.cost, TINY), 0.0)
        self._share = min(share, proven, self.penalty.safe_share)
        self.played = self._share * self._of_lowest_rank(chance + NEGLIGIBLE_GAIN * descent.cost)
        self.played_weighting = self.weighting.taps
        self._residual_density = self.weighting.density(descent.residual, descent.sample_weights)
        climbing = self.weighting.update(
            self._disturbances, descent.sample_weights, self._residual_density, self.cadence.turns
        )
        settled = window.count == self._most and share == 1 and self.penalty.safe_share == 1
        self._judge(
            descent,
            chance,
            fresh,
            settled and not (climbing or self.surprised or self.penalty.easing),
        )

    def _of_lowest_rank(self, allowance: float) -> Array:
        """Dropping terms may add no more than `allowance` to J, and little to the loop gain."""
        if not self._terms:
            return self._weights
        equations, loop_gain = self._equations, self.penalty.loop_gain
        metric, most = equations.curvature + self._penalty, SLACK * loop_gain(self._weights).max()

        def will_do(nearest: Array) -> bool:
            change = equations.spectrum(nearest - self._weights)
            cheap = equations.penalised(metric, change, change) <= allowance
            return cheap and loop_gain(nearest).max() <= most

        return self._terms.choose(self._weights, will_do)

    @property
    def left(self) -> float:
        """The share of the disturbance that the last fit left, with no weighting."""
        return self.weighting.left

    def samples(self, taps: int) -> tuple[Array, Array, Array]:
        """The last fit's references, disturbances and roots of weights, for a filter this long."""
        signals, usable, ramp = self._window.reaching_back(self._span(taps))
        trust = lengthened(self._trust.envelope()[::-1], len(usable))[len(usable) - 1 :: -1]
        envelope = trust * np.sqrt(ramp) * fade(len(usable), TINY, END_TAPER * self._window.count)
        references, disturbances = np.split(signals, [self.model.references])
        return references.copy(), disturbances.copy(), (envelope * usable).astype(signals.dtype)

    def _judge(self, descent: Descent, chance: float, fresh: int, settled: bool) -> None:
        """By chance alone, a fit gains twice `chance` if all its samples are new."""
        new = min(self.cadence.turns * fresh / self._window.count, 1.0)
        gain = descent.first_cost - descent.cost - 2 * new * chance
        self.cadence.fitted(gain / (descent.cost + TINY), settled)
        self._unseen_error = self._error + 2 * chance / self._total

    def _span(self, taps: int) -> int:
        return taps + self.model.secondary.shape[2] + self.weighting.longest

    def _set_up(self) -> None:
        """Set up the window's equations, and find what the filter leaves of it."""
        self._taps = self.length.to_solve(self._window.count, self._inherited)
        longest = max(self._taps, self._weights.shape[2], self._step.shape[2])
        signals, self._usable, self._ramp = self._window.reaching_back(self._span(longest))
        references, self._disturbances = np.split(signals, [self.model.layout.references])
        self._equations = WindowEquations(
            references, self._disturbances, self.model.secondary, self.weighting.taps, longest
        )
        self._residual = self._equations.residual(self._weights)
        self._trust = FrameTrust(self.model.rate, references, self._residual, self._usable)
        heard = references * self._usable
        self._energy = float(np.vdot(heard, heard)) / np.count_nonzero(self._usable) + TINY

    def _newest(self, count: int) -> tuple[Array, Array, Array]:
        """The targets, the residual and `usable`, since the newest `count` usable samples began."""
        usable = self._usable[-self._window.since(count) :].astype(float)
        newest = slice(-len(usable), None)
        return (
            self._equations.targets[:, newest] * usable,
            self._residual[:, newest] * usable,
            usable,
        )

    def _test_last_fit(self, fresh: int) -> float:
        """Judge it on the samples since. Returns less than one if it did worse than silence."""
        targets, residual, usable = self._newest(fresh)
        step = self._equations.sound(self._equations.spectrum(self._step), len(usable)) * usable
        surprising, may_lag = (
            self._trust.is_surprising(len(usable)),
            self._trust.may_lag(len(usable)),
        )
        self._drift.test(residual, step, self._held_back * fresh, fresh, surprising, may_lag)
        sound = targets - residual
        match, energy = np.sum(targets * sound), np.sum(sound * sound)
        harm = energy - 2 * match - CHANCE * np.sqrt(energy * np.sum(residual * residual))
        return max(match / energy, 0.0) if harm > TARGET_FLOOR * self._target * fresh else 1.0

    def _start_from_change(self) -> None:
        """Drop the samples from before it, and scale the filter to suit those since."""
        count = min(self._drift.surprised, self._window.count)
        targets, residual, _ = self._newest(count)
        sound = targets - residual
        match, energy = np.sum(targets * sound), np.sum(sound * sound) + TINY
        self._inherited = bool(match**2 > STILL_USEFUL * energy * np.sum(targets * targets))
        kept = self._weights * (match / energy)
        self._weights = kept if self._inherited else 0 * kept[..., :1]
        self._window.gather(max(count, self.length.least_samples))
        self._drift, self._residual_density = DriftTest(), None
        self.length.restart()
        self._set_up()

    def _descend(self, limit: float) -> Descent:
        equations, envelope = self._equations, self._trust.envelope() * np.sqrt(self._ramp)
        tapered = envelope * fade(len(envelope), TINY, END_TAPER * self._window.count)
        equations.taper(tapered, ONSET_SECONDS * self.model.rate)
        descent = Descent(equations, self._weights, self._residual, envelope**2 * self._usable)
        self._total = total = float(descent.sample_weights.sum()) + TINY
        self._target = descent.product(equations.targets, equations.targets) / total + TINY
        if self._residual_density is None:
            self._residual_density = self.weighting.density(self._residual, descent.sample_weights)
        self._inherited &= self._taps < self._weights.shape[2]
        noise, start = self._residual_density / (self._target * total), descent.spectrum
        for step in range(MOST_STEPS):
            taps = self.length.taps if step else self._taps
            error = descent.cost / total
            shares = error / limit**2, error / self._target
            penalty = sum(
                self.penalty.terms(equations, noise * taps, *shares).values(), np.zeros(1)
            )
            if step == 0 and not self._inherited:
                proposal = self._choose_length(descent, penalty)
            else:
                proposal, self.length.taps = descent.propose(penalty, taps, self._inherited), taps
            gain = descent.move(proposal, penalty)
            if step == 0 or self.penalty.near_drive_bound:
                peaks = self._trust.usual_peaks(equations.drive(descent.spectrum) * self._usable)
            passed = self.penalty.tighten(equations, descent.weights, peaks, limit, step == 0)
            if not (passed or gain > SETTLED * descent.cost):
                break
        self._step, self._weights = difference(descent.weights, self._weights), descent.weights
        moved = descent.spectrum - start
        self._held_back = equations.penalised(penalty, descent.spectrum, moved) / total
        self._error, self._penalty = descent.cost / total, penalty
        if self._drift.surprised:  # those samples barely moved the fit, so find where they pull
            last = self._window.since(min(self._drift.surprised, self._window.count))
            newest = self._usable * (np.arange(len(self._usable))[::-1] < last)
            pull = equations.gradient(descent.residual * newest)
            self._step = equations.solve(pull, penalty, self.length.taps)
            self._held_back = 0.0
        return descent

    def _choose_length(self, descent: Descent, penalty: Array) -> Array:
        """Returns Newton's filter of that length."""
        gains = descent.gains(penalty, self._taps)
        proposal = descent.propose(penalty, self._taps, False)
        cost = descent.promise(proposal)
        chance = self._trust.chance_gain(descent.sample_weights, descent.residual)
        chance *= cost / (descent.cost + TINY)
        taps = self.length.choose(
            gains, cost, chance, self._target * self._total, self._window.count
        )
        return proposal if taps == self._taps else descent.propose(penalty, taps, False)
