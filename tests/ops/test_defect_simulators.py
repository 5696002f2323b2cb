"""Defects with a shape, the other noises, and what may happen to a damaged image."""

import io
from typing import get_args

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage, stats

from torch_blindinpaint import noise

KINDS = get_args(noise.DefectKind)
GREY = torch.full((24, 3, 96, 96), 100 / 255)


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("kind", KINDS)
def test_about_the_share_is_hit_and_nothing_else_changes(kind):
    before = GREY.clone()
    damaged, hit = noise.defects(GREY, kind, 0.04, generator=seeded())
    assert 0.02 < hit.float().mean() < 0.1  # soft edges widen a mark
    assert torch.equal(damaged[~hit], GREY[~hit])
    assert (damaged != GREY)[hit].float().mean() > 0.9
    assert 0 <= damaged.min() <= damaged.max() <= 1
    assert torch.equal(GREY, before)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_defects_and_each_sample_has_its_own_share(kind):
    shares = torch.tensor([0.0, 0.2])
    first, again, other = (
        noise.defects(GREY[:2], kind, shares, generator=seeded(seed))[1] for seed in (0, 0, 1)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert first.flatten(1).any(1).tolist() == [False, True]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("per_channel", [False, True])
def test_channels_are_hit_together_unless_asked(kind, per_channel):
    _, hit = noise.defects(GREY[:4], kind, 0.1, per_channel=per_channel, generator=seeded())
    assert torch.equal(hit[:, 0], hit[:, 1]) != per_channel


@pytest.mark.parametrize(("kind", "least"), [("blobs", 3), ("scratches", 15), ("dead_lines", 50)])
def test_shaped_defects_are_connected(kind, least):
    _, hit = noise.defects(GREY, kind, 0.02, generator=seeded())
    pieces = sum(ndimage.label(plane[0], np.ones((3, 3)))[1] for plane in hit.numpy())
    assert hit[:, 0].sum() / pieces > least


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 9), (0, 3, 4, 4), (2, 2, 1, 5, 3)], ids=str)
def test_any_shape(shape):
    for kind in KINDS:
        assert noise.defects(torch.rand(shape), kind, 0.5)[0].shape == shape


def test_bit_errors_mostly_flip_one_bit():
    damaged, hit = noise.defects(GREY, "bit_errors", 0.05, generator=seeded())
    flips = np.unpackbits((255 * damaged[hit]).round().byte().numpy()[:, None] ^ 100, axis=1)
    assert (flips.sum(1) == 1).mean() > 0.95
    np.testing.assert_allclose(flips.mean(0), 1 / 8, rtol=0.15)


def test_the_variance_of_shot_noise_is_proportional_to_the_signal():
    levels = torch.tensor([0.1, 0.4, 1.0])
    noisy = noise.shot(levels[:, None, None].expand(3, 200, 200), 0.1, generator=seeded())
    torch.testing.assert_close(noisy.var((1, 2)), 0.01 * levels, rtol=0.04, atol=0)


def test_heavy_tailed_noise_follows_students_law():
    draws = noise.heavy_tailed(torch.zeros(1, 100, 100), 0.1, generator=seeded()).flatten()
    assert stats.kstest(draws, stats.t(3, scale=0.1 / 3**0.5).cdf).pvalue > 0.01


def test_uneven_damage_is_denser_in_some_parts():
    kept = noise.uneven(torch.ones_like(GREY), 0 * GREY, generator=seeded())
    assert kept.unique().tolist() == [0, 1]
    density = torch.nn.functional.avg_pool2d(kept, 16).flatten(1)
    assert ((density.amax(1) - density.amin(1)) > 0.2).float().mean() > 0.8


def test_jpeg_is_what_a_file_gives_back():
    pixels, file = torch.randint(256, (20, 28, 3), dtype=torch.uint8), io.BytesIO()
    Image.fromarray(pixels.numpy()).save(file, "JPEG", quality=60)
    saved = noise.jpeg(pixels.permute(2, 0, 1) / 255, 60)
    assert np.array_equal((255 * saved).round().permute(1, 2, 0), Image.open(file))


def test_enlarging_smears_an_impulse_out():
    image = torch.zeros(1, 9, 9)
    image[0, 4, 4] = 1
    large = noise.enlarged(image, 2)
    assert (large.shape, large.count_nonzero(), large.sum()) == ((1, 18, 18), 16, 4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: noise.defects(x, "smudges", 0.1), "kind must be"),
        (lambda x: noise.defects(x, "dust", 5), "pass 0.25"),
        (lambda x: noise.jpeg(x, 0), "quality"),
        (lambda x: noise.enlarged(x, 0.5), "factor"),
        (lambda x: noise.uneven(x, x[0]), "clean must have shape"),
    ],
)
def test_errors_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(GREY[:2])
