"""fxnewton: the long filter alone."""

from ancrt.arrays import Array
from ancrt.controllers.interface import Controller
from ancrt.controllers.long_filter.playback import LongFilter, end_long_sample, play_long, record
from ancrt.controllers.long_filter.refitter import Refitter
from ancrt.controllers.settings import ControlSettings
from ancrt.paths.model import PathModel


def build(settings: ControlSettings, model: PathModel, weights: Array | None) -> Controller:
    refitter = Refitter(settings, model, weights)
    slow_work = refitter.replace_paths, refitter.refit, refitter.discard
    return Controller(refitter.player, _output, _adapt, refitter.weights, *slow_work)


def _output(long: LongFilter) -> None:
    play_long(long)


def _adapt(long: LongFilter) -> None:
    record(long)
    end_long_sample(long)
