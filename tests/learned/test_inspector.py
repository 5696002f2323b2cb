"""The classifier that confirms `BlindInpaint`'s mask, and the scenes that it is trained on."""

import numpy as np
import pytest
import torch
from pictures import photograph
from torch.testing import assert_close

from experiments import fit_inspector
from torch_blindinpaint.layers.blind.inspector import find_suspects
from torch_blindinpaint.training import Variety


def specked(seed):
    """Faint noise with one speck in each block, and the log-odds of a layer that found none."""
    generator = torch.Generator().manual_seed(seed)
    f = 0.3 + 0.02 * torch.rand(2, 3, 16, 24, generator=generator)
    y, x = 1 + torch.randint(6, (2, 2, 2, 3), generator=generator)
    places = 24 * (y + 8 * torch.arange(2)[:, None]) + x + 8 * torch.arange(3)
    f.flatten(2).scatter_(2, places.view(2, 1, 6).expand(-1, 3, -1), 1.0)
    return f, torch.full_like(f, -9), places


@pytest.mark.parametrize("seed", range(3))
def test_a_speck_is_its_blocks_suspect_though_the_layer_missed_it(seed):
    f, odds, places = specked(seed)
    suspects = find_suspects(f, odds)
    assert torch.equal(suspects.places, places)
    assert_close(suspects.levels, torch.full((2, 3, 2, 3), 0.31), atol=0.01, rtol=0)


def test_patches_are_alike_for_a_negative_and_for_any_order_of_channels():
    f, odds, _ = specked(0)
    assert_close(find_suspects(1 - f.flip(1), odds).patches, find_suspects(f, odds).patches)


def test_fitting_learns_to_tell_hits_from_marks_that_belong():
    f, odds, _ = specked(0)
    f[1] = 1 - f[1]  # the dark specks are labelled as sound
    hit = f[:, 0] == 1
    examples = fit_inspector.examples_of(f, odds, hit, 0.7 * hit)
    verdicts = fit_inspector.fitted(examples, 60)(examples.patches / 127, examples.numbers)
    assert verdicts[0].min() > 0 > verdicts[1].max()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("kind", ["plots", "screens", "patterns", "figures", "skies"])
def test_deceptive_scenes_are_valid_pictures_that_can_go_undamaged(kind, channels):
    image = np.float32(photograph(True, 48) / 255).transpose(2, 0, 1)[:channels]
    variety, rng = Variety(pristine=1, **{kind: 1}), np.random.default_rng(0)
    for scene in (variety.scene(image, 32, rng) for _ in range(12)):
        assert (scene.clean.shape, scene.clean.dtype) == ((channels, 32, 32), torch.float32)
        assert -1e-6 <= scene.clean.min() <= scene.clean.max() <= 1 + 1e-6
        assert scene.is_spared
