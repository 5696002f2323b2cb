"""What a forward pass would launch, move and hold on a GPU, counted on meta tensors."""

import torch
from torch.utils._pytree import tree_leaves

from experiments.benchmark.meter import Ledger
from experiments.common import Row
from experiments.gpu.subjects import LAYERS


class Traffic(Ledger):
    """Also counts the operators that touch memory, and the bytes of their inputs and results."""

    operators = moved = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = super().__torch_dispatch__(function, types, args, kwargs)
        if not function.is_view and not any(x in function.__name__ for x in ("empty", "view")):
            tensors = filter(torch.is_tensor, tree_leaves((args, kwargs, result)))
            self.moved += sum(min(x.nbytes, x.untyped_storage().nbytes()) for x in tensors)
            self.operators += 1
        return result


def traffic(name: str, shape: tuple[int, ...], backend: str, *, grad: bool = False) -> Traffic:
    """One forward pass of a layer."""
    layer, f = LAYERS[name](backend=backend).to("meta"), torch.empty(shape, device="meta")
    with torch.set_grad_enabled(grad), Traffic() as counted:
        layer(f)
    return counted


def count(name: str, shape: tuple[int, ...]) -> Row:
    """A layer's row of the table."""
    fused, plain = traffic(name, shape, "triton"), traffic(name, shape, "torch")
    return {
        "Layer": name,
        "Operators": fused.operators,
        "Traffic (GB)": round(fused.moved / 1e9),
        "Reference's traffic (GB)": round(plain.moved / 1e9),
        "Memory in inference mode (GiB)": f"{fused.most / 2**30:.1f}",
        "Without it (GiB)": f"{traffic(name, shape, 'triton', grad=True).most / 2**30:.1f}",
    }
