"""The one place where controllers are built."""

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.catalogue import CONTROLLERS, check_newton_size
from ancrt.controllers.interface import Controller
from ancrt.controllers.internal_model import uses_estimates, with_estimates
from ancrt.controllers.long_filter.length import default_segment, default_taps, most_taps
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.user_settings import UserSettings
from ancrt.dsp.spectral import lengthened
from ancrt.errors import InputError
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel

MOST_FILTERS = 32  # references x speakers: the fit's memory grows with its square


def build_controller(
    settings: ControlSettings, model: PathModel, weights: Array | None = None
) -> Controller:
    """A new controller for this model. It starts from `weights`, shaped as its own, if given."""
    if settings.tachometer and not model.references:
        raise InputError(
            "The setting tachometer says that the first reference is a train of pulses, but there "
            "is no reference. Give the tachometer's input as one."
        )
    if settings.tachometer and not has_tones(settings, model.layout):
        raise InputError(
            f"{settings.controller} cannot use a tachometer with these settings. Use the default "
            "controller, with auto tuning and its long filter."
        )
    if uses_estimates(settings, model.references):
        controller = _build(settings, with_estimates(model), weights)
        replace_paths = controller.replace_paths
        controller.replace_paths = lambda new: replace_paths(with_estimates(new))
    else:
        controller = _build(settings, model, weights)
    if not has_tones(settings, model.layout):
        return controller
    from ancrt.controllers.tones.tone_control import with_tones

    return with_tones(controller, model, settings.tachometer, weights is not None)


def kronecker_segment(settings: ControlSettings, rate: int, speakers: int) -> int | None:
    """The first factors' length, for a controller whose filter stays a sum of their products."""
    kind = CONTROLLERS.get(settings.controller)
    if not (kind and kind.variant and kind.variant.factors) or kind.variant.switches:
        return None
    if _has_long_filter(settings, speakers):
        return settings.segment or default_segment(rate)
    return settings.layout(default_taps(rate), 1)[1]


def has_tones(settings: ControlSettings, layout: ChannelLayout) -> bool:
    if isinstance(settings, UserSettings) or not _has_long_filter(settings, layout.speakers):
        return False
    return bool(settings.tachometer) or uses_estimates(settings, layout.references)


def _build(settings: ControlSettings, model: PathModel, weights: Array | None) -> Controller:
    if model.references > 1:
        _check_several_references(settings, model.layout)
    if isinstance(settings, UserSettings):
        return settings.build(model, weights)
    variant, speakers = CONTROLLERS[settings.controller].variant, model.secondary.shape[1]
    long = _has_long_filter(settings, speakers)
    if weights is not None:
        fixed, weights = _fit_weights(settings, np.atleast_2d(weights), model.layout)
        settings = settings if long else fixed
    # Each builder is imported only when it is chosen, as that compiles or loads its code.
    if variant is None:
        check_newton_size(settings.taps, speakers)
        from ancrt.controllers import auto_newton

        return auto_newton.build(settings, model, weights)
    if settings.tuning == "auto" and variant.subband:
        from ancrt.controllers import auto_long, auto_subband

        build = auto_long.build if long else auto_subband.build
        return build(settings, model, weights, factors=variant.factors, switches=variant.switches)
    from ancrt.controllers import paper

    return paper.build(variant, settings, model, weights)


def _check_several_references(settings: ControlSettings, layout: ChannelLayout) -> None:
    """Only the long filter takes several."""
    count, filters = layout.references, layout.references * layout.speakers
    if settings.tuning == "paper":
        raise InputError(
            f"Paper tuning keeps to one reference, as the paper does, and there are {count}. Use "
            "--tuning auto, or only the reference nearest the noise."
        )
    own = isinstance(settings, UserSettings)
    if own or not _has_long_filter(settings.model_copy(update={"taps": None}), layout.speakers):
        names = ", ".join(name for name, kind in CONTROLLERS.items() if kind.can_be_long)
        raise InputError(
            f"{settings.controller} has no long filter here, so it takes one reference, and there "
            f"are {count}. Use one of {names}, without long_filter=false."
        )
    if filters > MOST_FILTERS:
        raise InputError(
            f"{count} references and {layout.speakers} speakers need {filters} filters, and the "
            f"most is {MOST_FILTERS}. Use fewer of either."
        )
    if (settings.taps or 0) > (most := most_taps(filters)):
        raise InputError(
            f"{count} references and {layout.speakers} speaker(s) allow at most {most} taps, and "
            f"this is {settings.taps}. Use --set taps={most} or fewer."
        )


def _has_long_filter(settings: ControlSettings, speakers: int) -> bool:
    """A length that is too great to solve for is left to the paper's rule, as is a set rank."""
    kind = CONTROLLERS[settings.controller]
    if kind.variant is None:
        return True
    wanted = kind.long and settings.tuning == "auto" and settings.long_filter is not False
    wanted &= settings.rank is None or kind.variant.switches
    return wanted and (settings.taps or 0) <= most_taps(speakers)


def _fit_weights(
    settings: ControlSettings, weights: Array, layout: ChannelLayout
) -> tuple[ControlSettings, Array]:
    """Saved weights set the length if nothing else does, and are padded to a longer one."""
    saved, speakers = weights.shape[-1], layout.speakers
    if (references := weights[0].size // saved) != layout.references:
        raise InputError(
            f"The saved weights are for {references} reference(s), but this rig has "
            f"{layout.references}. Use weights from a run on this rig."
        )
    if len(weights) != speakers:
        raise InputError(
            f"The saved weights are for {len(weights)} speaker(s), but this rig has {speakers}. "
            "Use weights from a run on this rig."
        )
    segment = settings.segment or 1
    taps = settings.taps or saved + -saved % segment
    if saved > taps:
        raise InputError(
            f"The saved weights have {saved} taps, but the controller has {taps}. "
            f"Add --set taps={saved}."
        )
    return settings.model_copy(update={"taps": taps}), lengthened(weights, taps)
