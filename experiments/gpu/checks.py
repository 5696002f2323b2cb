"""A layer on the device against the reference on the CPU, in values and in gradients."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from experiments.common import Row
from experiments.gpu.subjects import LAYERS, damaged_photographs

#: The most that each column may show. Rounding can move a pixel across a mask's threshold, so
#: values are judged by their mean error, and gradients in float64, where it hardly ever does.
LIMITS = {
    "Values": 1e-4,
    "Values with TF32": 1e-3,
    "Input's gradient": 1e-4,
    "Weights' gradient": 1e-4,
}


def check(name: str, device: str, side: int) -> Row:
    """The largest errors, in grey and in colour, and whether they pass."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "the Triton kernel")  # a fallback is a failure
            found = [_errors(name, device, damaged_photographs(2, c, side)) for c in (1, 3)]
    except Exception as error:
        return {"Layer": name, "Verdict": f"failed: {first_line(error)}"}
    errors = dict(zip(LIMITS, torch.tensor(found).amax(0).tolist(), strict=True))
    passed = all(errors[column] <= limit for column, limit in LIMITS.items())
    cells = {column: f"{error:.0e}" for column, error in errors.items()}
    return {"Layer": name, **cells, "Verdict": "ok" if passed else "differs"}


def first_line(error: Exception) -> str:
    """An error, as it fits into a table's cell."""
    return f"{type(error).__name__}: {error}".splitlines()[0][:120].replace("|", "/")


def _errors(name: str, device: str, f: Tensor) -> list[float]:
    reference, layer = LAYERS[name](backend="torch"), LAYERS[name](backend="auto").to(device)
    with torch.inference_mode():
        expected = reference(f)
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=True):
            usual = layer(f.to(device))
        with _exact():
            exact = layer(f.to(device))
    values = [(image.cpu() - expected).abs().mean().item() for image in (exact, usual)]
    # torch has no deterministic gradient of `grid_sample`, by which film is warped.
    with _exact(deterministic=name != "RetouchFilm"):
        pairs = zip(_gradients(layer, f.to(device)), _gradients(reference, f), strict=True)
        return values + [((a - b).norm() / b.norm().clamp(min=1e-30)).item() for a, b in pairs]


def _gradients(layer: nn.Module, f: Tensor) -> list[Tensor]:
    """For the input and for all weights, each as a vector on the CPU."""
    f = f.double().requires_grad_()
    image = layer.double()(f)
    if image.requires_grad:
        image.square().sum().backward()
    nothing = torch.zeros(1, dtype=f.dtype)
    return [
        torch.cat([nothing, *(x.grad.cpu().flatten() for x in tensors if x.grad is not None)])
        for tensors in ([f], layer.parameters())
    ]


@contextmanager
def _exact(deterministic: bool = True) -> Iterator[None]:
    """Without TF32, and in the mode in which an operator that is not deterministic raises."""
    torch.use_deterministic_algorithms(deterministic)
    try:
        with torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False):
            yield
    finally:
        torch.use_deterministic_algorithms(False)
