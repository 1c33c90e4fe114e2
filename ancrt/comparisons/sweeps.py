"""Turns the options of `ancrt compare` into a list of named settings."""

import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product

from ancrt.controllers.catalogue import CONTROLLERS, DEFAULT_CONTROLLER
from ancrt.controllers.reconstructed import shown_name
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.user_code import is_user_code
from ancrt.controllers.user_settings import UserSettings, replay_settings, require_taken
from ancrt.errors import InputError

DEFAULT_CONTROLLERS = ("tnkp-fxfonspn", "nkp-fxfonspn", "fxnewton", "fxnlms")
MOST_RUNS = 500  # each leaves a run folder


def plan_variants(
    controllers: Sequence[str],
    variants: Sequence[str],
    sweeps: Sequence[str],
    common: Mapping[str, object],
) -> dict[str, ControlSettings]:
    """Each controller and each "NAME KEY=VALUE..." variant, with every combination of the sweeps.

    `common` holds the settings that all share, which a variant or a sweep overrides. A variant
    whose settings come out the same as an earlier one's is left out.
    """
    axes = [_parse_sweep(sweep) for sweep in sweeps]
    for key, count in Counter(axis[0][0] for axis in axes).items():
        if count > 1:
            raise InputError(f"{key} is swept twice. List all its values in one --sweep.")
    names = [name.strip() for listed in controllers for name in listed.split(",")]
    if not (names or variants):
        names = [DEFAULT_CONTROLLER] if axes else _usable_defaults(common)
    bases: list[tuple[str, dict[str, str]]] = [(name, {}) for name in names]
    bases += map(_parse_variant, variants)
    require_few(len(bases) * math.prod(map(len, axes)))
    with_user_code = any(is_user_code(name) for name, _ in bases)  # which checks the other keys
    planned: dict[str, ControlSettings] = {}
    for (controller, own), swept in product(bases, product(*axes)):
        chosen = own | dict(swept)
        values = {**common, **chosen}
        if with_user_code and not is_user_code(controller):
            values = {
                k: v for k, v in values.items() if k in own or k in ControlSettings.model_fields
            }
        settings = replay_settings(controller, str(values.pop("tuning", "")) or None, values)
        if isinstance(settings, UserSettings):
            require_taken(own, [settings])
        resolved = settings.resolved()
        if all(resolved != other.resolved() for other in planned.values()):
            shown = [f"{key}={value}" for key, value in chosen.items() if key in resolved]
            planned[" ".join([shown_name(settings.controller), *shown])] = settings
    return planned


def with_long_filter(planned: dict[str, ControlSettings]) -> dict[str, ControlSettings]:
    """Those made for any number of references. If there is none, all are left to say why not."""
    return {name: one for name, one in planned.items() if _is_long(one.controller)} or planned


def _is_long(name: str) -> bool:
    return CONTROLLERS[name].can_be_long


def require_few(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(
            f"That makes {runs:,} runs, and the limit is {MOST_RUNS}. Sweep fewer values, or "
            "give fewer noises."
        )


def _usable_defaults(common: Mapping[str, object]) -> list[str]:
    as_published = str(common.get("tuning")).lower() == "paper" or "preset" in common
    names = filter(_is_long, DEFAULT_CONTROLLERS) if "hybrid" in common else DEFAULT_CONTROLLERS
    return [name for name in names if not (as_published and name == "fxnewton")]


def _parse_sweep(sweep: str) -> list[tuple[str, str]]:
    key, _, listed = (part.strip() for part in sweep.partition("="))
    values = [value.strip() for value in listed.split(",")]
    if key == "controller":
        raise InputError(f"--sweep {sweep}: name each controller with --controller instead.")
    if not (key and all(values)):
        raise InputError(f"--sweep {sweep} is not KEY=A,B,C. Write it like --sweep taps=250,500.")
    return [(key, value) for value in values]


def _parse_variant(variant: str) -> tuple[str, dict[str, str]]:
    refusal = InputError(
        f'--variant "{variant}" is not a controller and its settings. '
        'Write it like --variant "fxnlms tuning=paper step=0.01".'
    )
    try:
        controller, *assignments = shlex.split(variant.replace("\\", "\\\\"))
    except ValueError:
        raise refusal from None
    if "=" in controller or not all("=" in assignment for assignment in assignments):
        raise refusal
    return controller, dict(assignment.split("=", 1) for assignment in assignments)
