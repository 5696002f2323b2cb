"""Small problems beyond real pictures: other operators, other numbers of axes, and complex data."""

from dataclasses import dataclass, field

import torch
from problems import scene
from torch import Tensor

import torch_blindinpaint as bi

NAMES = ("matrix", "fourier", "signal", "blurred_signal", "volume", "complex")


class Matrix(torch.nn.Module):
    """A dense matrix that acts on flattened images of the given shape."""

    def __init__(self, matrix, shape):
        super().__init__()
        self.register_buffer("matrix", matrix)
        self.shape = shape

    def A(self, u):
        return u.flatten(1) @ self.matrix.T

    def A_adjoint(self, f):
        return (f @ self.matrix.conj()).unflatten(1, self.shape)


def fourier(size, device="cpu"):
    """Two thirds of the columns of k-space, with those at its centre."""
    columns = torch.arange(size, device=device)
    columns = columns[(columns % 3 != 2) | (columns < 3) | (columns > size - 3)]

    def adjoint(f):
        full = f.new_zeros(*f.shape[:-1], size).index_copy(-1, columns, f)
        return torch.fft.ifft2(full, norm="ortho")

    return lambda u: torch.fft.fft2(u, norm="ortho")[..., columns], adjoint


def projections(size, views):
    """Parallel-beam tomography, as sparse matrices, from `[B, 1, size, size]` to a sinogram."""
    bins = 3 * size // 2
    y, x = torch.cartesian_prod(*[torch.arange(size) - (size - 1) / 2] * 2).T
    angles = torch.arange(views)[:, None, None] * torch.pi / views
    offsets = x * angles.cos() + y * angles.sin() - (torch.arange(bins)[:, None] - (bins - 1) / 2)
    dense = (1 - offsets.abs()).clamp(min=0).flatten(0, 1)
    there, back = dense.to_sparse_csr(), dense.T.to_sparse_csr()
    return (
        lambda u: (there @ u.flatten(1).T).T.reshape(-1, 1, views, bins),
        lambda f: (back @ f.flatten(1).T).T.reshape(-1, 1, size, size),
    )


@dataclass(frozen=True)
class LinearProblem:
    """A tenth of `f` is far off. `options` are the layer's."""

    clean: Tensor
    f: Tensor
    hit: Tensor
    options: dict = field(default_factory=dict)

    def layer(self, kind=bi.AOP, *settings, **options):
        return kind(*settings, **self.options | options).to(self.f.device, self.f.real.dtype)


def linear_problem(name, size=12, batch=2, *, device="cpu", dtype=torch.float32):
    """The problem `name`, with `size` values along each axis."""
    generator = torch.Generator().manual_seed(0)
    clean = scene((size, size), batch, device=device, dtype=dtype)
    options, forward = {}, torch.clone
    if name in ("fourier", "complex"):
        clean = clean * torch.exp(1j * torch.linspace(-0.3, 0.3, size).to(clean))
    if name == "matrix":
        rows = 4 * size * size // 5
        matrix = torch.randn(rows, size * size, generator=generator).to(clean) / size
        options = {"operator": Matrix(matrix, (1, size, size))}
        forward = options["operator"].A
    elif name == "fourier":
        options = {"operator": fourier(size, device)}
        forward = options["operator"][0]
    elif name.endswith("signal"):
        clean, options = clean.flatten(2).repeat_interleave(2, -1), {"dims": 1}
    elif name == "volume":
        clean, options = torch.stack([clean, 0.9 * clean] * 2, 2), {"dims": 3}
    data = forward(clean)
    if name == "blurred_signal":
        options["kernel"] = torch.tensor([0.1, 0.2, 0.4, 0.3]).to(clean)
        data = bi.blur(clean, options["kernel"], dims=1)
    hit = (torch.rand(data.shape, generator=generator) < 0.1).to(device)
    noise = torch.randn(data.shape, generator=generator, dtype=data.dtype).to(device)
    return LinearProblem(
        clean, data + 0.003 * noise + hit * (noise.sgn() + noise) / 2, hit, options
    )


def relative_error(u, clean):
    return ((u.detach() - clean).norm() / clean.norm()).item()
