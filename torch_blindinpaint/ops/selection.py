"""Selection of the L largest values of each sample, with a different L for each."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_exporting_to_onnx


def all_but_largest_by_sorting(score: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """A mask like `score` that is 0 at the `count[b]` largest of `score[b]`, and 1 elsewhere.

    `score` is `[B, N]` and at least 0; `count` is an integer tensor below `N`. Equal scores are
    taken in order, and a zero never is. Also returns the largest score left over, as `[B]`.

    Examples:
        >>> all_but_largest_by_sorting(torch.tensor([[1.0, 3.0, 1.0, 1.0]]), torch.tensor([2]))
        (tensor([[0., 0., 1., 1.]]), tensor([1.]))
    """
    # Unlike `kthvalue` and `topk`, a sort needs no count on the host, so it never stalls a GPU.
    if is_exporting_to_onnx():  # whose sort is always stable, and takes no such argument
        values, order = score.sort(dim=1, descending=True)
    else:
        values, order = score.sort(dim=1, descending=True, stable=True)
    threshold, its_place = values.gather(1, count[:, None]), order.gather(1, count[:, None])
    earlier = torch.arange(score.shape[1], device=score.device) < its_place
    chosen = (score > threshold) | ((score == threshold) & (threshold > 0) & earlier)
    return (~chosen).to(score.dtype), threshold.squeeze(1)
