"""A real-time active noise controller for ducts and rooms.

The names below are the public API. Each is imported on first use, so that the command line starts
without loading numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ancrt.adaptive.decomposition import decompose as decompose
    from ancrt.adaptive.filter import AdaptiveFilter as AdaptiveFilter
    from ancrt.adaptive.filter import Filtered as Filtered
    from ancrt.adaptive.signals import nmsd_db as nmsd_db
    from ancrt.adaptive.signals import stable_noise as stable_noise
    from ancrt.api.canceller import Canceller as Canceller
    from ancrt.api.ducts import duct_from_dimensions as duct_from_dimensions
    from ancrt.api.examining import doctor as doctor
    from ancrt.api.exporting import export as export
    from ancrt.api.replays import compare as compare
    from ancrt.api.replays import controller as controller
    from ancrt.api.replays import replay as replay
    from ancrt.api.results import RunResult as Run  # noqa: F401
    from ancrt.api.results import open_run as open_run
    from ancrt.api.session import Session as Session
    from ancrt.api.session import open_session as open_session
    from ancrt.errors import AncrtError as AncrtError
    from ancrt.errors import InputError as InputError
    from ancrt.sim.duct import Duct as Duct
    from ancrt.sim.load_duct import load_duct as load_duct

_HOMES = {
    "AdaptiveFilter": "adaptive.filter",
    "AncrtError": "errors",
    "Canceller": "api.canceller",
    "Duct": "sim.duct",
    "Filtered": "adaptive.filter",
    "InputError": "errors",
    "Run": "api.results",
    "Session": "api.session",
    "compare": "api.replays",
    "controller": "api.replays",
    "decompose": "adaptive.decomposition",
    "doctor": "api.examining",
    "duct_from_dimensions": "api.ducts",
    "export": "api.exporting",
    "load_duct": "sim.load_duct",
    "nmsd_db": "adaptive.signals",
    "open_run": "api.results",
    "open_session": "api.session",
    "replay": "api.replays",
    "stable_noise": "adaptive.signals",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ancrt")
    if name not in _HOMES:
        raise AttributeError(f"module 'ancrt' has no attribute {name!r}")
    return getattr(import_module(f"ancrt.{_HOMES[name]}"), "RunResult" if name == "Run" else name)


def __dir__() -> list[str]:
    return __all__
