"""Starting the encoder of `Retouch` from weights that were trained on ImageNet."""

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from torch_blindinpaint.layers.retouch.encoder import Encoder, ResidualBlock, ScaledConvolution

_EPSILON = 1e-5  # of ResNet's batch normalisation


class ImageNetStart(Callback):
    """Before a run, copy a ResNet-18 into the encoder of every `Retouch` in the model.

    A resumed run then loads its checkpoint over that.

    Args:
        name: A ResNet-18 of `timm`, which must be installed, and downloads it.
        file: Instead, a saved `state_dict` of it, for a machine without a network. Its last
            stage and its classifier may be missing.
        frozen: Keep the first stage as it is, which saves a CPU a part of each step.

    Examples:
        >>> ImageNetStart().name
        'resnet18.a1_in1k'
    """

    def __init__(
        self, name: str = "resnet18.a1_in1k", file: str | None = None, frozen: bool = False
    ) -> None:
        self.name, self.file, self.frozen = name, file, frozen

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage != "fit":
            return
        encoders = [module for module in pl_module.modules() if isinstance(module, Encoder)]
        if not encoders:
            raise ValueError("ImageNetStart is for Retouch, and the model holds none")
        if self.file is None:
            import timm

            state = timm.create_model(self.name, pretrained=True).state_dict()
        else:
            state = torch.load(self.file, "cpu", weights_only=True)
        for encoder in encoders:
            copy_resnet(state, encoder)
            for part in (encoder.stem, encoder.blocks[:2]):
                part.requires_grad_(not self.frozen)


def copy_resnet(state: dict[str, Tensor], encoder: Encoder) -> None:
    """Give `encoder` the weights in the `state_dict` of a ResNet-18 of timm or torchvision."""

    def fold(target: ScaledConvolution, convolution: str, norm: str) -> None:
        parts = ("weight", "bias", "running_mean", "running_var")
        scale, shift, mean, variance = (state[f"{norm}.{part}"].float() for part in parts)
        scale = scale / (variance + _EPSILON).sqrt()
        filters = state[f"{convolution}.weight"].float() * scale[:, None, None, None]
        target.assign(filters, shift - scale * mean)

    fold(encoder.stem, "conv1", "bn1")
    for index, block in enumerate(encoder.blocks):
        assert isinstance(block, ResidualBlock)
        name = f"layer{1 + index // 2}.{index % 2}"
        fold(block.first, f"{name}.conv1", f"{name}.bn1")
        fold(block.second, f"{name}.conv2", f"{name}.bn2")
        if block.shortcut is not None:
            fold(block.shortcut, f"{name}.downsample.0", f"{name}.downsample.1")
