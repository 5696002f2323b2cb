"""Nearly clean pictures: the damage goes, and nothing far from it changes."""

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage import data

import torch_blindinpaint as bi
from torch_blindinpaint.pipeline.batch import restore_stack
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack

PICTURES = {
    "cat": lambda: data.chelsea()[60:188, 100:228],
    "coins": lambda: data.coins()[100:228, 100:228],
    "gravel": lambda: data.gravel()[:128, :128],
    "page": lambda: data.page()[40:168, 150:278],
}


def with_specks(clean, count):
    rows, columns = np.random.default_rng(count).integers(128, size=(2, count))
    damaged, where = np.atleast_3d(clean).copy(), np.zeros((128, 128), bool)
    damaged[rows, columns] = 255 * (damaged[rows, columns].mean(-1, keepdims=True) < 128)
    where[rows, columns] = True
    return damaged.reshape(clean.shape), where


@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("name", PICTURES)
def test_a_few_specks_go_and_the_rest_stays(name, count):
    clean = PICTURES[name]()
    damaged, where = with_specks(clean, count)
    error = np.abs(np.atleast_3d(bi.restore(damaged) * 1.0 - clean)).max(-1)
    assert (error[where] < 60).mean() >= (0.7 if name == "page" else 0.8)  # some pass for print
    assert (error[~ndimage.binary_dilation(where, iterations=4)] > 0).mean() < 0.005


@pytest.mark.parametrize(
    "convert", [np.uint8, lambda x: x / 255, lambda x: x * np.uint16(257)], ids=["8", "float", "16"]
)
@pytest.mark.parametrize("name", ["cat", "page"])
def test_keep_trusted_changes_no_more_of_a_picture_than_the_default(name, convert):
    damaged = convert(with_specks(PICTURES[name](), 10)[0])
    cautious, report = bi.restore(damaged, keep_trusted=True, return_report=True)
    assert report.method == "learned"
    assert (bi.restore(damaged) != damaged)[cautious != damaged].all()


def test_the_threshold_reaches_despike():
    frame = np.random.default_rng(0).normal(1000, 10, (64, 64))
    frame[4::8, 4::8] += np.linspace(20, 100, 64).reshape(8, 8)
    many, few = ((bi.restore(frame, "despike", threshold=x) != frame).sum() for x in (0.1, 0.9))
    assert many > few > 0


def test_a_cube_is_restored_a_few_bands_at_a_time():
    seen = []

    def layer(f):
        seen.append(f.numel())
        return f / 2

    cube = torch.rand(1, 601, 64, 64)
    restored, reports = bi.restore(cube, layer=layer, data_range=1, return_report=True)
    assert torch.equal(restored, cube / 2)
    assert len(reports) == 1
    assert max(seen) <= 2**20


@pytest.mark.parametrize("options", [{"tile": 64}, {"method": "retouch", "mosaic": 2}])
def test_progress_adds_up_to_one(options):
    shares = []
    frames = torch.tensor(data.coins()[:140, :70]).expand(2, 1, -1, -1)
    restore_stack(Stack(frames), Options(**options), progress=shares.append)
    assert len(shares) > 2
    assert sum(shares) == pytest.approx(1)


def test_faint_noise_goes_with_impulses_that_are_everywhere():
    clean, rng = data.moon()[100:228, 100:228], np.random.default_rng(0)
    noisy = np.where(rng.random(clean.shape) < 0.03, 255, clean + rng.normal(0, 5, clean.shape))
    assert (bi.restore(noisy.round().astype(np.uint8)) * 1.0 - clean).std() < 3.5
