"""The evidence of plain specks, for a picture that may be clean and must then stay as it is."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.retouch.network import Marks
from torch_blindinpaint.ops.running import running_mean

_LEVELS = 4  # specks are lone within 81×81 pixels


def speck_odds(picture: Tensor, marks: Marks, judge: Callable[[Tensor], Marks]) -> Tensor:
    """The log-odds over three views, lowered where many pixels look alike, as in a dotted line.

    The network's answer depends on where a pixel lies in its grid. The mean of three is steadier.
    """
    turned = judge(picture.flip(2, 3)).stuck.flip(2, 3)
    shifted = F.pad(picture, (1, 0, 1, 0), "replicate").transpose(2, 3)
    odds = (marks.stuck + turned + judge(shifted).stuck.transpose(2, 3)[..., 1:, 1:]) / 3
    chance = odds.sigmoid()
    others = (9**_LEVELS * running_mean(chance, _LEVELS) - chance).clamp(min=0)
    return odds - 2 * torch.log1p(others)
