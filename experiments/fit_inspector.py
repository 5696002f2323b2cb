"""Fit the `Inspector` to the masks of the packaged `BlindInpaint`, and store its weights.

python -m experiments.fit_inspector --folder PHOTOGRAPHS --more_folders [MORE]
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
import yaml
from jsonargparse import auto_cli
from torch import Tensor

import torch_blindinpaint as bi
from torch_blindinpaint.layers.blind.inspector import VISIBLE, Inspector, find_suspects
from torch_blindinpaint.training import Damage, DamagedImages, Variety
from torch_blindinpaint.training.optimizers.soap import Soap

CONFIGS = Path(__file__).parents[1] / "configs"
_CROPS, _SIDE, _RATE = 48, 64, 4e-3


class Examples(NamedTuple):
    """The suspects of `[N, h, w]` blocks."""

    patches: Tensor  #: as bytes
    numbers: Tensor
    damaged: Tensor
    weights: Tensor


@torch.no_grad()
def masked_crops(config: dict[str, Any], folder: str, more: list[str]) -> Iterator[list[Tensor]]:
    """Batches of damaged crops, their log-odds of damage, their hits, and the hits' sizes."""
    damage = [Damage(**each) for each in config["damage"]]
    options = {"validation_share": config["validation_share"], "more_folders": more}
    variety, layer = Variety(**config["variety"]), bi.BlindInpaint()
    data = DamagedImages(folder, damage, variety, [1, 1, 3], _SIDE, _CROPS, **options)
    data.setup()
    for batch in range(config["batches"]):
        crops = [data.training_set[_CROPS * batch + k] for k in range(_CROPS)]
        noisy, clean, hit, _ = map(torch.stack, zip(*crops, strict=True))
        bad, f = noisy.isnan(), noisy.nan_to_num(0)
        last = (layer.fast_rounds if batch % 5 == 4 else layer.stages)(f, bad, "auto")[-1]
        picture, odds = torch.where(bad, last.image, f), (-last.logits).masked_fill(bad, -20)
        sizes = ((f - clean).abs() * (hit & ~bad)).amax(1)
        yield [picture.half(), odds.half(), (hit & ~bad).any(1), sizes.half()]


def examples_of(picture: Tensor, odds: Tensor, hit: Tensor, sizes: Tensor) -> Examples:
    """Labels and loss weights: lone, strong specks count most; faint hits and neighbours, not."""
    suspects = find_suspects(picture.float(), odds.float())
    size, near = (
        x.float().flatten(1).gather(1, suspects.places.flatten(1)).view(suspects.places.shape)
        for x in (sizes, F.max_pool2d(hit.float(), 3, 1, 1))
    )
    damaged = size > VISIBLE
    rarity = 0.3 + 6 / (damaged.sum((1, 2), keepdim=True) + 5)
    weights = torch.where(damaged, rarity * (4 * size).clamp(max=2), 1 - near)
    patches = (127 * suspects.patches).round().to(torch.int8)
    return Examples(patches, suspects.numbers, damaged.float(), weights)


def fitted(examples: Examples, steps: int) -> Inspector:
    torch.manual_seed(0)
    inspector = Inspector()
    optimizer = Soap(inspector.parameters(), _RATE)
    # Most crops are soon learned, so each is drawn by the loss that it had when last seen.
    losses = torch.ones(len(examples.patches))
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = _RATE * min(1, (step + 1) / 50, 1.4 * (1 - step / steps))
        chances = losses.sqrt() + 0.05
        chosen = torch.multinomial(chances, min(_CROPS, len(chances)))
        patches, numbers, damaged, weights = (x[chosen] for x in examples)
        patches = patches.flip([dim for dim in (-1, -2) if step & -dim])
        with torch.autocast("cpu", torch.bfloat16):
            odds = inspector((patches.mT if step & 4 else patches) / 127, numbers).float()
        each = F.binary_cross_entropy_with_logits(odds, damaged, weights, reduction="none")
        losses[chosen] = each.detach().mean((1, 2))
        optimizer.zero_grad()
        (each.mean((1, 2)) * chances.mean() / chances[chosen]).mean().backward()
        torch.nn.utils.clip_grad_norm_(inspector.parameters(), 0.3)
        optimizer.step()
        if step % 400 == 399:
            print(f"step {step + 1}: loss {losses.mean():.4f}", flush=True)
    return inspector


def main(folder: str, more_folders: tuple[str, ...] = (), cache: Path | None = None) -> None:
    """Replace the package's `inspector.pt`.

    Args:
        folder: The photographs that `BlindInpaint` was trained on. The same ones are held out.
        more_folders: Further photographs.
        cache: A file that keeps the crops and their masks for the next run.
    """
    config = yaml.safe_load((CONFIGS / "blind_inspector.yaml").read_text("utf-8"))
    if cache is not None and cache.exists():
        batches = torch.load(cache)
    else:
        batches = list(masked_crops(config, folder, list(more_folders)))
        if cache is not None:
            torch.save(batches, cache)
    examples = Examples(*map(torch.cat, zip(*(examples_of(*x[:4]) for x in batches), strict=True)))
    weights = fitted(examples, config["steps"]).state_dict()
    torch.save(weights, Path(bi.__file__).parent / "weights" / "inspector.pt")


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
