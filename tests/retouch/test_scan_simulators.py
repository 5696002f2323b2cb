"""The simulators of scans, and training on their samples or on pairs of files."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import torch
from dusty import as_bytes, as_tensor, scan, with_dust
from PIL import Image
from scipy import ndimage

import torch_blindinpaint as bi
from torch_blindinpaint.cli import main
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.training import Scans

CONFIGS = Path(__file__).parents[2] / "configs"
GREY = torch.full((4, 3, 128, 128), 0.5)


def marks(kinds, seed=0, **options):
    return bi.noise.scan_marks(
        GREY, kinds, generator=torch.Generator().manual_seed(seed), **options
    )


@pytest.mark.parametrize("kind", get_args(bi.noise.MarkKind))
def test_each_kind_is_sparse_seeded_and_where_it_says(kind):
    dirty, hit = marks(kind)
    assert torch.equal(dirty != GREY, hit)
    assert 0 < hit.float().mean() < 0.15
    assert torch.equal(dirty, marks(kind)[0])
    assert not torch.equal(dirty, marks(kind, seed=1)[0])


def test_tone_amount_and_scale_are_heeded():
    dark, hit = marks("dust", light=False, amount=torch.tensor([0, 1, 1, 1]))
    assert (dark[hit] < 0.5).all()
    assert not hit[0].any()
    small, large = (marks("dust", scale=scale)[1][:, 0].numpy() for scale in (1, 4))
    assert large.sum() / ndimage.label(large)[1] > 5 * small.sum() / ndimage.label(small)[1]


def test_a_wrong_kind_is_named():
    with pytest.raises(ValueError, match="kinds must be among"):
        marks("fluff")
    with pytest.raises(ValueError, match="kinds must name"):
        Scans(kinds={"fluff": 1})


@pytest.mark.parametrize("channels", [1, 3])
def test_samples_are_valid_and_labelled_where_they_differ(channels):
    photograph, labelled, large = as_tensor(scan())[0, :channels].numpy(), 0, 0
    for seed in range(60):
        noisy, clean, hit, _ = Scans()(photograph, 48, np.random.default_rng(seed))
        assert noisy.shape == clean.shape == hit.shape == (channels, 48, 48)
        assert noisy.dtype == clean.dtype == torch.float32
        assert 0 <= noisy.min() <= noisy.max() <= 1
        differs = (noisy - clean).abs() > 0.15
        labelled, large = labelled + (differs & hit).sum(), large + differs.sum()
    assert labelled > 0.97 * large > 0


def test_running_means_are_scipys():
    image = torch.rand(2, 20, 7, dtype=torch.float64)
    assert np.allclose(running_mean(image, 3), ndimage.uniform_filter(image, (1, 27, 27)))
    assert np.allclose(running_mean(image, 2, (-2,)), ndimage.uniform_filter1d(image, 9, 1))


def fit(config, *words):
    small = "--data.crop 48 --data.batch_size 4 --data.validation_size 4 --trainer.max_epochs 1"
    assert main(["fit", "--config", str(CONFIGS / config), *small.split(), *words]) == 0
    return bi.load_layer(next(Path("runs").glob("*/last.ckpt")))


def test_the_recipe_runs_and_starts_from_a_resnet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    timm = pytest.importorskip("timm")
    resnet = timm.create_model("resnet18", zero_init_last=False, features_only=True)
    picture = torch.rand(2, 3, 40, 56)
    resnet(picture)  # gives the batch normalisation some statistics
    monkeypatch.setattr(timm, "create_model", lambda name, pretrained: resnet)
    brief = "--trainer.max_steps 1 --trainer.precision 32"
    still = "--data.epoch_size 4 --model.optimizer adam --model.learning_rate 1e-9"
    encoder = fit("retouch.yaml", *brief.split(), *still.split()).network.encoder
    expected = resnet.eval()((picture - 0.45) / 0.225)[1:4]
    for ours, theirs in zip(encoder(picture, 0, "auto"), expected, strict=True):
        torch.testing.assert_close(ours.movedim(3, 1), theirs, atol=1e-3, rtol=1e-3)


def test_fine_tuning_on_pairs_teaches_what_the_retoucher_keeps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        kept = with_dust(scan(64, seed=seed) + 40, count=12, light=False, seed=seed)[0]
        for folder, image in (
            ("retouched", kept),
            ("scans", with_dust(kept[::-1] * 1.0, 8, seed=9 + seed)[0][::-1]),
        ):
            Path(folder).mkdir(exist_ok=True)
            Image.fromarray(as_bytes(image)).save(f"{folder}/{seed}.png")
    folders = "--data.folder retouched --data.damaged_folder scans --data.epoch_size 320"
    tuned = fit("finetune_retouch.yaml", *folders.split())
    before, after = (x.solve(as_tensor(kept)).outliers.sum() for x in (bi.Retouch(), tuned))
    assert after < before / 2
