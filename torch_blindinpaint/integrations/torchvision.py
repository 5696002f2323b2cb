"""torchvision v2 transforms that add impulse noise and remove it.

They change images and videos: plain tensors, `tv_tensors` and PIL images keep their type and
dtype. Masks, boxes, key points and labels pass through, and so does alpha: the last of two or four
channels.

Examples:
    >>> pipeline = v2.Compose([ImpulseNoise("salt_pepper", 0.2), Restore(method="tv")])
    >>> image = tv_tensors.Image(torch.full((3, 32, 32), 128, dtype=torch.uint8))
    >>> type(pipeline(image)).__name__
    'Image'
"""

from typing import Any, get_args

import PIL.Image
import torch
from torch import Tensor, nn

from torch_blindinpaint import noise as simulators
from torch_blindinpaint.noise import DefectKind, NoiseKind
from torch_blindinpaint.noise.draws import Level
from torch_blindinpaint.noise.kinds import SINGLE_PIXELS
from torch_blindinpaint.pipeline.api import restore
from torch_blindinpaint.pipeline.options import Options

try:
    from torchvision import tv_tensors
    from torchvision.transforms import v2
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("these transforms need the [vision] extra: torchvision") from error

__all__ = ["ImpulseNoise", "Restore"]

_KINDS = (*get_args(NoiseKind), *get_args(DefectKind))
_NOISES = {
    "sigma": simulators.gaussian,
    "shot": simulators.shot,
    "heavy_tailed": simulators.heavy_tailed,
}


def _is_plain_tensor(value: Any) -> bool:
    return isinstance(value, Tensor) and not isinstance(value, tv_tensors.TVTensor)


class _ImageTransform(v2.Transform):
    """Leaves everything but images and videos alone, and gives them their type back."""

    _transformed_types = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image, _is_plain_tensor)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if isinstance(inpt, tv_tensors.TVTensor):
            return tv_tensors.wrap(self._change(inpt.as_subclass(Tensor), params), like=inpt)
        return self._change(inpt, params)

    def _change(self, image: Any, params: dict[str, Any]) -> Any:
        raise NotImplementedError


class ImpulseNoise(_ImageTransform):
    """Add noise, and then impulses or defects, from torch's global random generator.

    Floats are taken to span [0, 1] and are not clipped; integers span 0 to their type's maximum.
    A level given as `(low, high)` is drawn uniformly, once for each call. For mixtures, compose
    several; to smear the impulses out, follow with `v2.JPEG` or `v2.Resize`.

    Args:
        noise: `"random"`, `"salt_pepper"`, `"bright"`, `"dark"`, or a kind of `noise.defects`.
        fraction: The share of the values that are replaced.
        sigma: The Gaussian noise's level, as a share of the span.
        per_channel: Whether the channels of a pixel are hit independently. Defects with a shape
            always cover all channels.
        shot: The level of photon noise at white.
        heavy_tailed: The level of heavy-tailed noise.
        uneven: The impulses or defects cover only a part of the image, or thin out across it.

    Examples:
        >>> scratched = ImpulseNoise("scratches", (0.02, 0.05))(torch.full((3, 64, 64), 0.5))
        >>> scratched.shape
        torch.Size([3, 64, 64])
    """

    shot = heavy_tailed = (0.0, 0.0)  # for pickles that lack these options
    uneven = False

    def __init__(
        self,
        noise: NoiseKind | DefectKind = "random",
        fraction: Level = 0.25,
        sigma: Level = 0.0,
        *,
        per_channel: bool = True,
        shot: Level = 0.0,
        heavy_tailed: Level = 0.0,
        uneven: bool = False,
    ) -> None:
        super().__init__()
        if noise not in _KINDS:
            raise ValueError(f"noise must be one of {_KINDS}, got {noise!r}")
        self.noise, self.per_channel, self.uneven = noise, per_channel, uneven
        self.fraction, self.sigma = _interval("fraction", fraction), _interval("sigma", sigma)
        self.shot = _interval("shot", shot)
        self.heavy_tailed = _interval("heavy_tailed", heavy_tailed)

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        further = [name for name in ("shot", "heavy_tailed") if getattr(self, name)[1]]
        names = "fraction", "sigma", *further
        return {name: torch.empty(()).uniform_(*getattr(self, name)) for name in names}

    def _change(self, image: Any, params: dict[str, Any]) -> Any:
        if isinstance(image, PIL.Image.Image):
            return self._change_picture(image, params)
        if image.ndim == 2:
            return self._change(image[None], params)[0]
        if image.shape[-3] in (2, 4):
            colours = self._change(image[..., :-1, :, :], params)
            return torch.cat([colours, image[..., -1:, :, :]], dim=-3)
        if image.is_floating_point():
            return self._damage(image, params)
        if image.dtype not in (torch.uint8, torch.int16, torch.uint16):
            raise TypeError(f"images must be float, uint8, int16 or uint16, got {image.dtype}")
        limits = torch.iinfo(image.dtype)
        noisy = self._change(image.float() / limits.max, params) * limits.max
        return noisy.round().clamp(limits.min, limits.max).to(image.dtype)

    def _damage(self, image: Tensor, params: dict[str, Any]) -> Tensor:
        for name, add in _NOISES.items():
            image = add(image, params[name]) if getattr(self, name)[1] else image
        strike: Any = (
            simulators.impulses if self.noise in get_args(NoiseKind) else simulators.defects
        )
        apart = self.per_channel and self.noise in SINGLE_PIXELS
        damaged = strike(image, self.noise, params["fraction"], per_channel=apart)[0]
        return simulators.uneven(damaged, image) if self.uneven else damaged

    def _change_picture(self, picture: PIL.Image.Image, params: dict[str, Any]) -> PIL.Image.Image:
        if picture.mode not in ("L", "LA", "RGB", "RGBA", "I;16", "F"):
            raise ValueError(f"PIL images of mode {picture.mode} must be converted to RGB first")
        planes = self._change(v2.functional.pil_to_tensor(picture), params)
        return PIL.Image.fromarray(planes.permute(1, 2, 0).squeeze(2).numpy())


class Restore(_ImageTransform):
    """Apply `restore`, whose options these are, to each image. No gradient passes through.

    A `[..., C, H, W]` tensor or a PIL image comes back with its shape and dtype.

    Examples:
        >>> Restore(method="fast")(torch.full((3, 16, 16), 128, dtype=torch.uint8)).dtype
        torch.uint8
    """

    def __init__(
        self,
        method: str = "auto",
        noise: str = "auto",
        sigma: float | None = None,
        outlier_fraction: float | None = None,
        *,
        kernel: Any = None,
        keep_trusted: bool = False,
        data_range: Level | None = None,
        layer: nn.Module | None = None,
    ) -> None:
        super().__init__()
        Options(method, noise, sigma, outlier_fraction)  # Fail here, not in a loader's worker.
        self.method, self.noise = method, noise
        self.sigma, self.outlier_fraction = sigma, outlier_fraction
        self.kernel, self.keep_trusted = kernel, keep_trusted
        self.data_range, self.layer = data_range, layer

    def _change(self, image: Any, params: dict[str, Any]) -> Any:
        return restore(
            image,
            self.method,
            self.noise,
            self.sigma,
            self.outlier_fraction,
            kernel=self.kernel,
            keep_trusted=self.keep_trusted,
            data_range=self.data_range,
            layer=self.layer,
        )


def _interval(name: str, level: Level) -> tuple[float, float]:
    low, high = (level, level) if isinstance(level, int | float) else level
    if not 0 <= low <= high <= 1:
        raise ValueError(f"{name} must be a number or (low, high) within [0, 1], got {level}")
    return low, high
