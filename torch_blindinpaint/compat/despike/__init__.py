"""`Despike` as releases 0.2.0 and 0.3.0 stored it.

Their networks read other features, and their holes were filled in another way. A layer that is
given such weights gets those two parts in place of its own, and so gives the results that it gave.
"""

from typing import Any

from torch import nn

from torch_blindinpaint.compat.despike.features import FEATURES, FIRST_FEATURES, EarlierFeatures
from torch_blindinpaint.compat.despike.fill import TotalVariationFill
from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.despike.features import COUNT, Features
from torch_blindinpaint.layers.despike.fill import Interpolation

#: The number of the network's inputs tells the revision. For each, the number of its outputs.
_OUTPUTS = {FIRST_FEATURES: 2, FEATURES: 4, COUNT: 4}


def upgrade_pickle(layer: Despike) -> None:
    """The features and the fill were not yet child modules."""
    if not hasattr(layer, "fill"):
        _install_parts(layer, layer.network.read.in_features)


def upgrade_state_dict(layer: Despike, state: dict[str, Any], prefix: str) -> None:
    """Give the layer the shape of the weights, and the parts that go with them."""
    read, decide = layer.network.read, layer.network.decide
    shape: tuple[int, ...] = getattr(state.get(f"{prefix}network.read.weight"), "shape", ())
    if len(shape) == 2 and shape[1] in _OUTPUTS and shape[1] != read.in_features:
        _resize(read, shape[1], read.out_features)
        _resize(decide, decide.in_features, _OUTPUTS[shape[1]])
        _install_parts(layer, shape[1])


def _install_parts(layer: Despike, inputs: int) -> None:
    parts: tuple[nn.Module, nn.Module] = Features(), Interpolation()
    if inputs != COUNT:
        parts = EarlierFeatures(inputs == FEATURES), TotalVariationFill(inputs == FEATURES)
    for name, part in zip(("features", "fill"), parts, strict=True):
        setattr(layer, name, part.to(layer.network.read.weight.device))


def _resize(linear: nn.Linear, inputs: int, outputs: int) -> None:
    """The parameters stay the same objects, so an optimiser that holds them goes on working."""
    linear.in_features, linear.out_features = inputs, outputs
    for parameter, shape in ((linear.weight, (outputs, inputs)), (linear.bias, (outputs,))):
        parameter.data, parameter.grad = parameter.new_zeros(shape), None
