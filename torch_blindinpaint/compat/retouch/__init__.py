"""Opens a `Retouch` that release 0.3 stored, which then runs that release's network and fill."""

from typing import Any

from torch_blindinpaint.compat.retouch.network import MarkFinder
from torch_blindinpaint.layers.retouch import Retouch

__all__ = ["MarkFinder", "upgrade_pickle", "upgrade_state_dict"]


def upgrade_pickle(layer: Retouch) -> None:
    """Add the attributes that came later."""
    if "noise" not in vars(layer):
        layer.noise, layer.filler = "random", None


def upgrade_state_dict(layer: Retouch, state: dict[str, Any], prefix: str) -> None:
    """Give the layer the networks that the weights are for, unless it has them already."""
    is_old = f"{prefix}network.body.down.weight" in state
    is_new = f"{prefix}filler.read.weight" in state
    like, is_training = next(layer.parameters()), layer.training
    if is_old and layer.filler is not None:
        if layer.noise != "random":
            raise ValueError(
                "these weights are from release 0.3, whose network cannot tell dark marks from "
                f"bright ones; load them into a Retouch without noise={layer.noise!r}"
            )
        layer.network, layer.filler = MarkFinder.to_be_loaded(), None
    elif is_new and layer.filler is None:
        current = Retouch()
        layer.network, layer.filler = current.network, current.filler
    else:
        return
    layer.to(like.device, like.dtype).requires_grad_(like.requires_grad).train(is_training)
