"""`BlindInpaint` as `restore` runs it: the `Inspector` confirms or overrules its mask."""

from importlib.resources import files
from typing import Any

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.blind.inspector import BLOCK, VISIBLE, Inspector, find_suspects
from torch_blindinpaint.layers.blind.layer import BlindInpaint
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames
from torch_blindinpaint.solvers.result import Restoration

_UNSURE = 3.0  # below these log-odds, the networks remove only a part of a speck


class InspectedInpaint(nn.Module):
    """`BlindInpaint` for tiles, with the inspector's log-odds as its `"evidence"`.

    A speck that the inspector confirms and the layer doubts gets the median of its neighbours.
    """

    def __init__(self, fast: bool) -> None:
        super().__init__()
        self.layer, self.inspector = BlindInpaint(fast), Inspector()
        with (files("torch_blindinpaint") / "weights" / "inspector.pt").open("rb") as file:
            self.inspector.load_state_dict(torch.load(file, weights_only=True))

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        tiling = self.layer.in_tiles(frames)
        if frames.kernel is not None:  # every pixel changes in any case
            return tiling

        def solve(f: Tensor, *place: Any) -> Restoration:
            return self._inspected(f, tiling.solve(f, *place))

        return tiling._replace(solve=solve)

    def _inspected(self, f: Tensor, result: Restoration) -> Restoration:
        holes, (height, width) = f.isnan(), f.shape[2:]
        f, odds = torch.where(holes, result.image, f), result.extras["odds"].masked_fill(holes, -20)
        suspects = find_suspects(f, odds)
        verdicts = self.inspector(suspects.patches, suspects.numbers)[:, None]

        def at_pixels(blocks: Tensor) -> Tensor:
            size, channels, rows, _ = blocks.shape
            spread = blocks[:, :, :, None, :, None].expand(-1, -1, -1, BLOCK, -1, BLOCK)
            return spread.reshape(size, channels, rows * BLOCK, -1)[..., :height, :width]

        rows, columns = (torch.arange(n, device=f.device) for n in (height, width))
        places = rows[:, None] * (BLOCK * verdicts.shape[3]) + columns
        evidence, median = at_pixels(verdicts), at_pixels(suspects.levels)
        is_speck = (at_pixels(suspects.places[:, None]) == places) & (evidence > 0)
        is_speck = is_speck & (odds.amax(1, True) < _UNSURE) & ((f - median).abs() > VISIBLE)
        return result._replace(
            image=torch.where(is_speck, median, result.image),
            trusted=result.trusted.masked_fill(is_speck, 0),
            extras={"evidence": evidence},
        )
