"""Selection of the L largest values of each sample, with a different L for each."""

import torch
from torch import Tensor


def all_but_largest_by_sorting(score: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """A mask like `score` that is 0 at the `count[b]` largest of `score[b]`, and 1 elsewhere.

    `score` is `[B, N]` and at least 0; `count` is an integer tensor below `N`. Equal scores are
    taken in order, and a zero never is. Also returns the largest score left over, as `[B]`.

    >>> all_but_largest_by_sorting(torch.tensor([[1.0, 3.0, 1.0, 1.0]]), torch.tensor([2]))
    (tensor([[0., 0., 1., 1.]]), tensor([1.]))
    """
    # Unlike `kthvalue` and `topk`, a sort needs no count on the host, so it never stalls a GPU.
    ranked, order = score.sort(dim=1, descending=True, stable=True)
    chosen = (torch.arange(score.shape[1], device=score.device) < count[:, None]) & (ranked > 0)
    mask = torch.zeros_like(chosen).scatter(1, order, ~chosen).to(score.dtype)
    return mask, ranked.gather(1, count[:, None]).squeeze(1)
