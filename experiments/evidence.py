"""How well `BlindInpaint` tells a clean photograph from one with a few bad pixels.

python -m experiments.evidence --folder PHOTOGRAPHS
python -m experiments.evidence --folder PHOTOGRAPHS --calibrate LAYER_FILE
"""

from pathlib import Path

import numpy as np
import torch
from jsonargparse import auto_cli
from PIL import Image
from torch import Tensor

import torch_blindinpaint as bi
from experiments.common import Row, markdown
from torch_blindinpaint.training.data import held_out_first

_COUNTS = (0, 1, 5, 50, 500)


def held_out(folder: Path, share: float) -> list[Tensor]:
    """The photographs that `blindinpaint fit` holds out, in colour and in grey by turns."""
    files = held_out_first(sorted(folder.iterdir()), seed=0)
    files = files[: round(share * len(files))]
    images = (Image.open(file).convert("L" if k % 2 else "RGB") for k, file in enumerate(files))
    return [torch.tensor(np.atleast_3d(image)).permute(2, 0, 1) / 255 for image in images]


@torch.no_grad()
def strongest(layer: bi.BlindInpaint, image: Tensor, count: int) -> float:
    """The highest evidence after `count` pixels are set to random greys."""
    damaged = image.clone()
    places = torch.randperm(image[0].numel())[:count]
    damaged[:, *torch.unravel_index(places, image[0].shape)] = torch.randint(256, (count,)) / 255
    return layer.solve(damaged).extras["evidence"].max().item()


def main(folder: Path, share: float = 0.125, calibrate: Path | None = None) -> None:
    """Print the percentage of photographs that count as damaged.

    Args:
        folder: The photographs that the layer was trained on.
        share: The share of them that was held out.
        calibrate: A layer file to measure in place of the package's weights. Its `clean_odds` are
            moved until 2% of the clean photographs count as damaged, and it is written again.
    """
    images = held_out(folder, share)
    layer = bi.BlindInpaint() if calibrate is None else bi.load_layer(calibrate)
    was_fast, rows = layer.fast, list[Row]()
    for fast, rounds in ((False, layer.stages), (True, layer.fast_rounds)):
        layer.fast = fast
        torch.manual_seed(0)
        found = np.array([[strongest(layer, x, count) for x in images] for count in _COUNTS])
        shift = 0.0 if calibrate is None else float(np.quantile(found[0], 0.98))
        rounds.clean_odds += shift
        shares = {str(n): f"{(x > shift).mean():.0%}" for n, x in zip(_COUNTS, found, strict=True)}
        rows.append({"Bad pixels": "`fast=True`" if layer.fast else "Default", **shares})
    if calibrate is not None:
        layer.fast = was_fast
        bi.save_layer(layer, calibrate)
    print(markdown(rows))


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
