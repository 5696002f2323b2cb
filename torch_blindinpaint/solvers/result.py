"""What every restoring layer returns."""

from typing import NamedTuple

from torch import Tensor


class Restoration(NamedTuple):
    """What `solve` returns for an input of shape `[..., C, H, W]`.

    Examples:
        >>> import torch
        >>> import torch_blindinpaint as bi
        >>> result = bi.AOP(outer_iterations=3).solve(torch.rand(2, 1, 8, 8))
        >>> result.outliers.shape, result.energy.shape
        (torch.Size([2, 1, 8, 8]), torch.Size([3, 2]))
    """

    image: Tensor
    """The restored image, with the input's shape and dtype; under an operator, its adjoint's."""
    trusted: Tensor
    """Λ, in the input's shape: 1 at trusted pixels and 0 at outliers. It carries gradients."""
    energy: Tensor
    """`[rounds, ...]`: each sample's objective after each round. Without one, it has no rows."""
    settings: dict[str, Tensor] = {}  # noqa: RUF012
    """The settings that were used, such as `"lambda1"`, with a value for each sample."""
    extras: dict[str, Tensor] = {}  # noqa: RUF012
    """Further maps `[..., C or 1, H, W]`, such as `"evidence"`. A layer's `solve` lists its own."""

    @staticmethod
    def without_energy(image: Tensor, trusted: Tensor, **extras: Tensor) -> "Restoration":
        """The result of a method that minimises no objective, from `[B, C, H, W]` tensors."""
        return Restoration(image, trusted, image.new_empty(0, image.shape[0]), {}, extras)

    @property
    def outliers(self) -> Tensor:
        """The distrusted pixels, as a boolean tensor."""
        return self.trusted < 0.5
