"""torchvision v2 transforms that add impulse noise and remove it.

They change images and videos: plain tensors, `tv_tensors` and PIL images keep their type and
dtype. Masks, boxes, key points and labels pass through, and so does alpha: the last of two or four
channels.

>>> pipeline = v2.Compose([ImpulseNoise("salt_pepper", 0.2), Restore(method="tv")])
>>> image = tv_tensors.Image(torch.full((3, 32, 32), 128, dtype=torch.uint8))
>>> type(pipeline(image)).__name__
'Image'
"""

from typing import Any

import PIL.Image
import torch
from torch import Tensor, nn

from torch_blindinpaint.noise import NoiseKind, check_kind, gaussian, impulses
from torch_blindinpaint.pipeline.api import restore
from torch_blindinpaint.pipeline.options import Options

try:
    from torchvision import tv_tensors
    from torchvision.transforms import v2
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("these transforms need the [vision] extra: torchvision") from error

__all__ = ["ImpulseNoise", "Restore"]

Level = float | tuple[float, float]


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
    """Add Gaussian noise, and then impulses, from torch's global random generator.

    Floats are taken to span [0, 1] and are not clipped; integers span 0 to their type's maximum.
    A level given as `(low, high)` is drawn uniformly, once for each call.

    Args:
        noise: `"random"`, `"salt_pepper"`, `"bright"` or `"dark"`.
        fraction: The probability that a value is replaced.
        sigma: The Gaussian noise's level, as a share of the span.
        per_channel: Whether the channels of a pixel are hit independently.
    """

    def __init__(
        self,
        noise: NoiseKind = "random",
        fraction: Level = 0.25,
        sigma: Level = 0.0,
        *,
        per_channel: bool = True,
    ) -> None:
        super().__init__()
        check_kind(noise)
        self.noise, self.per_channel = noise, per_channel
        self.fraction, self.sigma = _interval("fraction", fraction), _interval("sigma", sigma)

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        return {
            name: torch.empty(()).uniform_(*getattr(self, name)) for name in ("fraction", "sigma")
        }

    def _change(self, image: Any, params: dict[str, Any]) -> Any:
        if isinstance(image, PIL.Image.Image):
            return self._change_picture(image, params)
        if image.ndim == 2:
            return self._change(image[None], params)[0]
        if image.shape[-3] in (2, 4):
            colours = self._change(image[..., :-1, :, :], params)
            return torch.cat([colours, image[..., -1:, :, :]], dim=-3)
        if image.is_floating_point():
            noisy = gaussian(image, params["sigma"]) if self.sigma[1] else image
            return impulses(noisy, self.noise, params["fraction"], per_channel=self.per_channel)[0]
        if image.dtype not in (torch.uint8, torch.int16, torch.uint16):
            raise TypeError(f"images must be float, uint8, int16 or uint16, got {image.dtype}")
        limits = torch.iinfo(image.dtype)
        noisy = self._change(image.float() / limits.max, params) * limits.max
        return noisy.round().clamp(limits.min, limits.max).to(image.dtype)

    def _change_picture(self, picture: PIL.Image.Image, params: dict[str, Any]) -> PIL.Image.Image:
        if picture.mode not in ("L", "LA", "RGB", "RGBA", "I;16", "F"):
            raise ValueError(f"PIL images of mode {picture.mode} must be converted to RGB first")
        planes = self._change(v2.functional.pil_to_tensor(picture), params)
        return PIL.Image.fromarray(planes.permute(1, 2, 0).squeeze(2).numpy())


class Restore(_ImageTransform):
    """Apply `restore`, whose options these are, to each image. No gradient passes through."""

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
