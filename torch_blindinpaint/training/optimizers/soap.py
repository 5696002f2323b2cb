"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of the gradient's covariances."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _SQUARES, _COVARIANCE = 0.95, 0.99, 0.98
_WEIGHT_DECAY = 0.05
_REFRESH = 20  # steps between updates of a basis
_LONGEST = 1024  # the covariance along a longer axis would cost more than it gains


class Soap(torch.optim.Optimizer):
    """Each weight is read as `[first axis, middle axes, last axis]`, with a basis for each.

    Vectors and numbers get plain Adam, without weight decay.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        with torch.enable_grad():
            loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is not None:
                        self._update(weight, weight.grad, group["lr"])
        return loss

    def _update(self, weight: Tensor, gradient: Tensor, lr: float) -> None:
        state = self.state[weight]
        if weight.ndim > 1:
            gradient = gradient.reshape(len(weight), -1, weight.shape[-1])
            weight.mul_(1 - lr * _WEIGHT_DECAY)
        if not state:
            state.update(
                step=0, mean=torch.zeros_like(gradient), squares=torch.zeros_like(gradient)
            )
        state["step"] = step = state["step"] + 1
        bases = _bases(state, gradient) if weight.ndim > 1 else {}
        state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        state["squares"].lerp_(_rotated(gradient, bases).square(), 1 - _SQUARES)
        spread = (state["squares"] / (1 - _SQUARES**step)).sqrt_().add_(1e-10)
        back = {axis: basis.T for axis, basis in bases.items()}
        # After a basis has turned, the mean may lie along directions that have no spread yet.
        update = _rotated((_rotated(state["mean"], bases) / spread).clamp_(-1, 1), back)
        weight.sub_(update.view(weight.shape), alpha=lr / (1 - _MOMENTUM**step))


def _bases(state: dict[str, Any], gradient: Tensor) -> dict[int, Tensor]:
    """The eigenvectors along each axis, tracked by one step of orthogonal iteration at a time."""
    step, bases = state["step"], {}
    for axis, length in enumerate(gradient.shape):
        if not 1 < length <= _LONGEST:
            continue
        covariance, basis = f"covariance{axis}", f"basis{axis}"
        if step % 2 == 1:
            rows = gradient.movedim(axis, 0).flatten(1)
            latest = rows @ rows.T
            state.setdefault(covariance, latest).lerp_(latest, max(1 - _COVARIANCE, 2 / (step + 1)))
        if step == 1:
            # On the CPU: Apple's MPS has neither float64 nor `eigh`.
            vectors = torch.linalg.eigh(state[covariance].cpu().double())[1]
            state[basis] = vectors.flip(1).to(gradient.dtype).to(gradient.device)
        elif step % _REFRESH == 0 or step < _REFRESH:
            pulled = state[covariance] @ state[basis] + 1e-12 * state[basis]
            state[basis] = torch.linalg.qr(pulled)[0]
        bases[axis] = state[basis]
    return bases


def _rotated(values: Tensor, bases: dict[int, Tensor]) -> Tensor:
    if 0 in bases:
        values = (bases[0].T @ values.flatten(1)).view(values.shape)
    if 1 in bases:
        values = torch.bmm(bases[1].T.expand(len(values), -1, -1), values)
    return values @ bases[2] if 2 in bases else values
