"""The radius of shrinkage, in the form that the fused kernels take."""

from torch import Tensor


def number_and_map(radius: float | Tensor, image: Tensor) -> tuple[float, Tensor | None]:
    """`(radius, None)` for a number, or `(0, radii)` for a `[B, 1, 1, H, W]` tensor.

    An argument of a `torch.library` operator has one type, so the radius needs two. `radii` is
    `[B, 1, H, W]`, like the image: the kernels do not broadcast.
    """
    if not isinstance(radius, Tensor):
        return radius, None
    batch, _, height, width = image.shape
    return 0.0, radius.to(image.dtype).expand(batch, 1, 1, height, width).squeeze(1)
