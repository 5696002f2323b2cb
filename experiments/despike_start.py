"""Carry the weights of a `Despike` from release 0.3.0 over to today's features.

The first layer is fitted by least squares to give what it gave from the earlier features, on
simulated frames. The other layers are copied. The result is a start for configs/despike.yaml.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F

import torch_blindinpaint as bi
from torch_blindinpaint.layers.despike.pixels import listed
from torch_blindinpaint.layers.despike.surroundings import spread_inwards, surroundings_of
from torch_blindinpaint.samples import SAMPLE_NAMES, sample_photograph
from torch_blindinpaint.training import Measurements

_CROP, _BATCH, _PIXELS = 88, 16, 4096
_RIDGE = 1e-3


@torch.no_grad()
def carried_over(earlier: bi.Despike, batches: int) -> bi.Despike:
    """A layer of today that gives about the results of the `earlier` one."""
    layer, simulator, rng = bi.Despike(pretrained=False), Measurements(), np.random.default_rng(0)
    photographs = [sample_photograph(name, 1) for name in SAMPLE_NAMES]
    gram = moments = torch.zeros((), dtype=torch.float64)
    for k in range(batches):
        samples = [simulator(photographs[k % len(photographs)], _CROP, rng) for _ in range(_BATCH)]
        noisy, _, _, sigma = map(torch.cat, zip(*samples, strict=True))
        frames = spread_inwards(noisy.nan_to_num(), noisy.isfinite())
        around = surroundings_of(frames, noisy.isfinite() & sigma.isfinite())
        (candidates, new), (_, old) = layer.features(around), earlier.features(around)
        pixels = torch.from_numpy(rng.permutation(listed(candidates).numpy())[:_PIXELS])
        inputs, before = (
            x.features(*x.describe(pixels, x.grid.places(pixels))) for x in (new, old)
        )
        inputs = F.pad(new.scale * inputs, (0, 1), value=1)
        gram = gram + (inputs.T @ inputs).double()
        moments = moments + (inputs.T @ earlier.network.read(before)).double()
    fitted = torch.linalg.solve(gram + _RIDGE * gram[-1, -1] * torch.eye(len(gram)), moments).T
    first = {"read.weight": fitted[:, :-1], "read.bias": fitted[:, -1]}
    layer.network.load_state_dict(earlier.network.state_dict() | first)
    return layer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="the file weights/despike.pt of release 0.3.0")
    parser.add_argument("output", type=Path)
    parser.add_argument("--batches", type=int, default=60)
    args = parser.parse_args()
    torch.manual_seed(0)
    bi.save_layer(carried_over(bi.load_layer(args.earlier), args.batches), args.output)


if __name__ == "__main__":
    main()
