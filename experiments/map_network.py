"""`PenalizedAOP` with a map of λ1 and a map of λ2 for each round, which a small U-Net predicts."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

import torch_blindinpaint as bi
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.ops.tv import gradient

_LAMBDA1, _LAMBDA2 = 0.02, 0.005  # about what the untrained network predicts
_LARGEST_LOG_FACTOR = 5.0  # by which a map may differ from those
_CLOSEST = 4  # of a pixel's eight neighbours
_FEATURES = _CLOSEST + 6


class AOPWithMaps(nn.Module):
    """Restore grey `[B, 1, H, W]` images. Before each round, one U-Net predicts both maps.

    The first image comes from a short solve with fixed constants.

    In training, a call runs a random number of the rounds, and only the last keeps its graph. So
    the network learns to improve every round's image, for little more than the cost of one round.

    Args:
        widths: The U-Net's number of channels at each scale.
        rounds: How often the maps are predicted, and the mask and the image updated.
    """

    def __init__(self, widths: Sequence[int] = (16, 16, 24), rounds: int = 2) -> None:
        super().__init__()
        self.network, self.rounds = UNet(_FEATURES, widths, 2), rounds
        self.first_guess = bi.PenalizedAOP(0.02, 0.004, outer_iterations=3, inner_iterations=5)
        self.one_round = bi.PenalizedAOP(
            _LAMBDA1,
            _LAMBDA2,
            outer_iterations=1,
            inner_iterations=20,
            estimator="straight_through",
        )

    def forward(self, f: Tensor) -> Tensor:
        return self.with_maps(f)[0]

    def with_maps(self, f: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The restored image, and the last round's λ1 and λ2."""
        rounds = int(torch.randint(self.rounds, ())) + 1 if self.training else self.rounds
        u, differences = self.first_guess(f), _smallest_differences(f)
        for _ in range(rounds - 1):
            with torch.no_grad():
                u, *_ = self._advance(f, u, differences)
        return self._advance(f, u, differences)

    def _advance(self, f: Tensor, u: Tensor, differences: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        output = self.network(_features(f, u, differences))
        factors = (_LARGEST_LOG_FACTOR * (output / _LARGEST_LOG_FACTOR).tanh()).exp()
        lambda1, lambda2 = _LAMBDA1 * factors[:, :1], _LAMBDA2 * factors[:, 1:]
        return self.one_round(f, lambda1=lambda1, lambda2=lambda2, init=u), lambda1, lambda2


def _smallest_differences(f: Tensor) -> Tensor:
    """How far each pixel is from the neighbours that are most like it. An impulse has none."""
    windows = F.unfold(F.pad(f, [1] * 4, "reflect"), 3).unflatten(2, f.shape[2:])
    return (windows - f).abs().sort(1).values[:, 1 : 1 + _CLOSEST]  # the first is the pixel itself


def _features(f: Tensor, u: Tensor, differences: Tensor) -> Tensor:
    """The image so far, two residuals, and the logarithms of several sizes, all scaled to about ±1.

    The maps are predicted as logarithms too, so that a power law is linear.
    """
    residuals = f - torch.cat([u, median_filter(u, 3)], 1)
    sizes = torch.cat([residuals.abs(), gradient(u).square().sum(1).sqrt(), differences], 1)
    return torch.cat([4 * u - 2, 5 * residuals, (sizes + 1 / 255).log() + 3.3], 1)


class UNet(nn.Module):
    """A U-Net with one 3×3 convolution for each scale and direction, and added skip connections.

    Its output also depends on the means of its inputs, which tell the level of the noise.
    """

    def __init__(self, inputs: int, widths: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.down = nn.ModuleList(_block(a, b, 3) for a, b in pairwise((inputs, *widths)))
        self.up = nn.ModuleList(_block(a, b, 3) for a, b in pairwise(widths[::-1]))
        self.whole_image = nn.Sequential(_block(inputs, 32, 1), nn.Conv2d(32, widths[0], 1))
        self.head = nn.Sequential(
            _block(widths[0], widths[0], 1), nn.Conv2d(widths[0], outputs, 3, padding=1)
        )
        with torch.no_grad():
            self.head[-1].weight *= 0.1

    def forward(self, inputs: Tensor) -> Tensor:
        skips = [self.down[0](inputs.contiguous(memory_format=torch.channels_last))]
        for block in self.down[1:]:
            skips.append(block(F.avg_pool2d(skips[-1], 2, ceil_mode=True)))
        x = skips.pop()
        for block in self.up:
            skip = skips.pop()
            x = skip + F.interpolate(block(x), skip.shape[-2:])
        return self.head(x + self.whole_image(inputs.mean((2, 3), keepdim=True))).contiguous()


def _block(inputs: int, outputs: int, size: int) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, size, padding=size // 2)
    nn.init.kaiming_normal_(convolution.weight)
    return nn.Sequential(convolution, nn.ReLU(inplace=True))
