"""The methods for the mean squared error that every linear model has."""

from __future__ import annotations

from .assessment import Method
from .bootstrap import BOOTSTRAP
from .corrections import BOUNDED, KACKAR_HARVILLE, PLUGIN, PRASAD_RAO, STULAJTER, TAYLOR
from .fit import Fit
from .integrated import INTEGRATED
from .likelihood import ORTHOGONAL, entanglement
from .target import Target

METHODS: dict[str, Method] = {
    "plugin": PLUGIN,
    "kackar-harville": KACKAR_HARVILLE,
    "prasad-rao": PRASAD_RAO,
    "bounded": BOUNDED,
    "stulajter": STULAJTER,
    "taylor": TAYLOR,
    "integrated": INTEGRATED,
    "bootstrap": BOOTSTRAP,
}

# Averaging over several parameters takes hundreds of passes over the rows. Beyond
# these sizes it costs much, and g3, whose error falls as 1 / n^2, is as good.
_MOST_AVERAGED = 4
_LONGEST_AVERAGED = 1000


def automatic(fit: Fit, target: Target) -> str:
    """The method that "auto" stands for."""
    if target.given is not None or not fit.free.any():
        return "plugin"
    if not BOUNDED.refusal(fit, target) and entanglement(fit.problem) > ORTHOGONAL:
        return "bounded"
    count = fit.free[fit.problem.noise].sum()
    several = 1 < count <= _MOST_AVERAGED and fit.problem.n <= _LONGEST_AVERAGED
    return "integrated" if count == 1 or several else "kackar-harville"
