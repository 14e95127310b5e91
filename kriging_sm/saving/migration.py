"""The content of a file of an earlier format, brought to today's."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.support import UNBOUNDED
from ..core.transform import IDENTITY
from ..estimation.knowledge import POINT, Sampled
from ..estimation.posterior import Nodes


def _from_1(content: dict[str, Any]) -> None:
    """Format 1 had no transform, panel or posterior, and tested by Satterthwaite's rule."""
    content["model"] |= {"transform": None, "panel": None}
    if results := content["results"]:
        results["origin"] = None
        results["fit"] |= {"transform": None, "nodes": None, "inference": "satterthwaite"}


def _from_2(content: dict[str, Any]) -> None:
    """Format 2 had None for no transform and for no posterior, and a "panel" beside the rows."""
    model = content["model"]
    model["transform"] = model["transform"] or IDENTITY
    model["support"] = UNBOUNDED
    panel = model.pop("panel") or {"spread": None, "random": None, "constant": False}
    if model["reduced"] is not None:
        effects = panel["random"] if model["observations"].groups else None
        model["reduced"] |= {"others": (panel["spread"], effects), "constant": panel["constant"]}
    if not (results := content["results"]):
        return
    fit = results["fit"]
    fit |= {"transform": fit["transform"] or IDENTITY, "knowledge": POINT}
    if nodes := fit.pop("nodes"):
        theta, powers = nodes["theta"], nodes["powers"]
        powers = theta[:, :0] if powers is None else np.reshape(powers, (-1, 1))
        fit["knowledge"] = Sampled(Nodes(theta, powers, nodes["weights"], nodes["ess"]))
    if results["origin"]:
        _from_2(results["origin"])


def migrate(content: dict[str, Any], version: int) -> dict[str, Any]:
    """The `content` of a model or a result in this format `version`, changed in place."""
    for step in (_from_1, _from_2)[version - 1 :]:
        step(content)
    return content
