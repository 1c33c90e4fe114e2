"""The controllers by name."""

from dataclasses import dataclass

from ancrt.adaptive.variants import ALGORITHMS, APLEHS, Variant
from ancrt.controllers.long_filter.length import most_taps
from ancrt.errors import InputError

DEFAULT_CONTROLLER = "tnkp-fxfonspn"
LONG_KEYS = {"weighting", "long_filter", "hybrid", "tachometer"}
NEWTON_KEYS = {"taps", "p", "beta", "weighting", "hybrid", "tachometer"}
PAPER_ONLY_KEYS = {"interval", "start", "analysis_bank", "full_step", "iota", "epsilon"}


@dataclass(frozen=True)
class Kind:
    """A controller: the update rule that it runs on the filtered reference, and a line about it."""

    variant: Variant | None  # None where the paper has no such rule
    summary: str
    long: bool = False  # with auto tuning, the long filter takes over from the rule

    @property
    def can_be_long(self) -> bool:
        """With auto tuning it has the long filter, and so takes any number of references."""
        return self.long or self.variant is None

    def keys(self, tuning: str) -> set[str]:
        """The settings that change what it does."""
        if self.variant is None:
            return NEWTON_KEYS
        if tuning != "auto":
            return self.variant.keys
        return self.variant.keys - PAPER_ONLY_KEYS | (LONG_KEYS if self.long else set())


CONTROLLERS = {
    "tnkp-fxfonspn": Kind(
        ALGORITHMS["tnkp-fonspn"], "Kronecker factors, then the full filter", long=True
    ),
    "nkp-fxfonspn": Kind(ALGORITHMS["nkp-fonspn"], "Kronecker factors throughout", long=True),
    "fxnewton": Kind(None, "least squares alone, by block Newton steps"),
    "fxfonspn": Kind(ALGORITHMS["fonspn"], "the full filter throughout", long=True),
    "nkp-fxnspn": Kind(ALGORITHMS["nkp-nspn"], "Kronecker factors with an ordinary gradient"),
    "fxlms": Kind(ALGORITHMS["lms"], "the textbook controller"),
    "fxnlms": Kind(ALGORITHMS["nlms"], "the textbook controller, normalised"),
    "fxfonlmp": Kind(ALGORITHMS["fonlmp"], "fractional-order p-norm, with no subbands"),
    "fxgmcc": Kind(ALGORITHMS["gmcc"], "generalised maximum correntropy"),
    "fxlmm": Kind(ALGORITHMS["lmm"], "Hampel's M-estimate"),
    "fxaplehs": Kind(APLEHS, "a reconstruction of the affine-projection rival"),
}


def check_newton_size(taps: int | None, speakers: int) -> None:
    """Refuse an fxnewton too large to solve."""
    if taps is not None and taps > (most := most_taps(speakers)):
        raise InputError(
            f"fxnewton takes at most {most} taps with {speakers} speakers, and this is {taps}. "
            f"Use --set taps={most} or fewer."
        )
