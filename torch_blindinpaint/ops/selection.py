"""Selection of the L largest values of each sample, with a different L for each."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.backend import Backend, define_operator, use_numba


def largest(score: Tensor, count: Tensor, backend: Backend = "auto") -> tuple[Tensor, Tensor]:
    """Flag the `count[b]` largest of `score[b]`, a `[B, N]` tensor of values that are at least 0.

    Equal scores are taken in order, and a zero is never flagged. Returns the flags and, as `[B]`,
    the largest score left over. `count` is an integer tensor below `N`.

    >>> largest(torch.tensor([[1.0, 3.0, 1.0, 1.0]]), torch.tensor([2]))
    (tensor([[ True,  True, False, False]]), tensor([1.]))
    """
    score = score.detach()
    if use_numba(score, backend) and score.dtype in (torch.float32, torch.float64):
        return _largest_on_cpu(score, count)
    # Unlike `kthvalue` and `topk`, a sort needs no count on the host, so it never stalls a GPU.
    ranked, order = score.sort(dim=1, descending=True, stable=True)
    chosen = (torch.arange(score.shape[1], device=score.device) < count[:, None]) & (ranked > 0)
    flags = torch.zeros_like(chosen).scatter(1, order, chosen)
    return flags, ranked.gather(1, count[:, None]).squeeze(1)


def _largest_fused(score: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    from torch_blindinpaint.ops import numba_selection

    scores = score.contiguous().numpy(force=True)
    flags, thresholds = numba_selection.largest(scores, count.long().numpy())
    return torch.from_numpy(flags), torch.from_numpy(thresholds)


_largest_on_cpu = define_operator(
    "largest",
    _largest_fused,
    lambda score, _: (score.new_empty(score.shape, dtype=torch.bool), score.new_empty(len(score))),
)
