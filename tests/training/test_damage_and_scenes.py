import numpy as np
import pytest
import torch
from scipy import ndimage

from torch_blindinpaint.training import Damage, Variety

GREY = torch.full((1, 96, 96), 0.4)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("kind", "mean"), [("random", 0.5), ("salt_pepper", 0.5), ("bright", 0.85), ("dark", 0.1)]
)
def test_impulses_fall_where_the_sample_says(rng, kind, mean):
    sample = Damage(**{kind: 0.3})(GREY, rng)
    assert torch.equal(sample.noisy != GREY, sample.hit)
    assert sample.hit.float().mean() == pytest.approx(0.3, abs=0.02)
    assert sample.noisy[sample.hit].mean() == pytest.approx(mean, abs=0.03)


def test_each_sample_draws_its_level_from_a_range_and_reports_it(rng):
    samples = [Damage(sigma=(0.02, 0.1))(GREY, rng) for _ in range(30)]
    told = [sample.sigma.item() for sample in samples]
    assert 0.02 <= min(told) < 0.035 < 0.085 < max(told) <= 0.1
    assert [sample.noisy.std().item() for sample in samples] == pytest.approx(told, rel=0.04)


def test_blur_matches_scipy_and_spares_the_clean_image(rng):
    clean = torch.rand(1, 32, 32)
    sample = Damage(blur="gaussian:1")(clean, rng)
    expected = ndimage.gaussian_filter(clean[0].numpy(), 1, truncate=3)
    np.testing.assert_allclose(sample.noisy[0, 4:-4, 4:-4], expected[4:-4, 4:-4], atol=1e-4)
    assert torch.equal(sample.clean, clean)


def test_eight_bit_samples_are_clipped_and_rounded(rng):
    noisy = 255 * Damage(sigma=0.5, eight_bit=1)(GREY, rng).noisy
    assert (noisy.min(), noisy.max()) == (0, 255)
    torch.testing.assert_close(noisy, noisy.round())


@pytest.mark.parametrize("damage", [Damage(holes=1), Damage(missing=0.5)])
def test_holes_are_nan_and_count_as_hit(damage, rng):
    sample = damage(GREY, rng)
    assert sample.hit.any()
    assert torch.equal(sample.noisy.isnan(), sample.hit)
    assert sample.clean.isfinite().all()


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Damage, "random", 25),
        (Damage, "sigma", 10),
        (Damage, "dark", (0.5, 0.1)),
        (Damage, "weight", 0),
        (Variety, "zoom", 2),
    ],
)
def test_bad_levels_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


def test_plain_crops_are_all_the_windows_of_the_image(rng):
    image = np.arange(30, dtype=np.float32).reshape(1, 5, 6)
    windows = np.lib.stride_tricks.sliding_window_view(image[0], (4, 4)).reshape(-1, 4, 4)
    crops = {Variety().crop(image, 4, rng).numpy().tobytes() for _ in range(80)}
    assert crops == {window.tobytes() for window in windows}


def test_flips_give_the_eight_symmetries(rng):
    image = np.arange(9, dtype=np.float32).reshape(1, 3, 3)
    crops = {Variety(flip=1).crop(image, 3, rng).numpy().tobytes() for _ in range(80)}
    assert crops == {np.rot90(a, k).tobytes() for a in (image[0], image[0].T) for k in range(4)}


def test_spotty_crops_prefer_a_spot_to_a_stronger_edge(rng):
    image = np.zeros((1, 16, 64), np.float32)
    image[..., 40:], image[:, 8, 14] = 1, 0.5

    def share_with_the_spot(variety):
        return np.mean([(variety.crop(image, 16, rng) == 0.5).any() for _ in range(60)])

    assert share_with_the_spot(Variety()) < 0.5 < 0.75 < share_with_the_spot(Variety(spotty=1))


def test_crisp_crops_have_finer_lines_and_may_be_spared_damage(rng):
    image = np.zeros((1, 200, 200), np.float32)
    image[..., np.arange(200) % 24 < 4] = 0.8
    scenes = [Variety(crisp=1, pristine=0.5).scene(image, 32, rng) for _ in range(40)]
    lines = np.mean([(scene.clean[0, 0] > 0.3).diff().sum() / 2 for scene in scenes])
    assert lines > 1.5 * 32 / 24
    assert 10 < sum(scene.is_spared for scene in scenes) < 30
    assert not any(Variety(pristine=1).scene(image, 32, rng).is_spared for _ in range(10))


def test_textures_differ_from_noise_by_their_correlation(rng):
    image = np.full((3, 48, 48), 0.5, np.float32)
    added = torch.stack([Variety(textures=1).crop(image, 48, rng) for _ in range(30)]) - 0.5

    def correlation(one, other):
        return np.corrcoef(one.flatten(), other.flatten())[0, 1]

    assert 0.02 < added.std() < 0.1
    assert abs(added.mean()) < 0.005
    assert 0.2 < correlation(added[..., 1:], added[..., :-1]) < 0.7
    assert correlation(added[:, 0], added[:, 1]) > 0.95


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("change", ["zoom", "tone", "graphics", "lookalikes", "crisp", "textures"])
def test_changed_crops_are_valid_images(rng, change, channels):
    image = rng.random((channels, 32, 32), np.float32)
    before = image.copy()
    crops = torch.stack([Variety(**{change: 1}).crop(image, 32, rng) for _ in range(12)])
    assert (crops.shape, crops.dtype) == ((12, channels, 32, 32), torch.float32)
    assert 0 <= crops.min() <= crops.max() <= 1
    assert len(crops.unique(dim=0)) > 4
    np.testing.assert_array_equal(image, before)
