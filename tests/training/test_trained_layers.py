"""The recipes of the shipped weights, and the ways to fine-tune them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import torch_blindinpaint as bi
from torch_blindinpaint.training import (
    BlindLoss,
    Damage,
    DamagedImages,
    Measurements,
    Sample,
    Variety,
)
from torch_blindinpaint.training.optimizers.soap import Soap
from torch_blindinpaint.training.run import Run

CONFIGS = Path(__file__).parents[2] / "configs"
SHORT = {
    "data.crop": 32,
    "data.batch_size": 3,
    "data.epoch_size": 6,  # a grey batch and one in colour
    "data.validation_size": 3,
    "trainer.max_epochs": 1,
    "trainer.accelerator": "cpu",
    "trainer.logger": "false",
    "trainer.enable_progress_bar": "false",
    "trainer.num_sanity_val_steps": 0,
}


def changed_parts(recipe, photographs, *options):
    """Train briefly, and name the layer's children whose weights have moved."""
    short = [f"--{key}={value}" for key, value in SHORT.items()]
    run = Run(
        [f"--config={CONFIGS / recipe}.yaml", f"--data.folder={photographs}", *short, *options]
    )
    before = {name: value.clone() for name, value in run.model.layer.state_dict().items()}
    run.train()
    after = bi.load_layer(run.trainer.checkpoint_callback.last_model_path).state_dict()
    return {name.split(".")[0] for name in before if not torch.equal(before[name], after[name])}


@pytest.fixture
def damaged_folder(photographs, tmp_path):
    """Each photograph with every seventh row white, as a TIFF file."""
    (folder := tmp_path / "damaged").mkdir()
    for path in photographs.iterdir():
        pixels = np.array(Image.open(path))
        pixels[::7] = 255
        tifffile.imwrite(folder / f"{path.stem}.tif", pixels)
    return folder


@pytest.mark.usefixtures("config")
@pytest.mark.parametrize(
    ("recipe", "part"),
    [("blind_inpaint", "stages"), ("blind_deblur", "deblurrer"), ("despike", "network")],
)
def test_each_recipe_trains_its_own_part(recipe, part, photographs):
    Path("runs").mkdir(exist_ok=True)
    bi.save_layer(bi.Despike(), "runs/despike_start.pt")
    assert changed_parts(recipe, photographs) == {part}


@pytest.mark.usefixtures("config")
def test_the_fast_recipe_trains_the_fast_networks(photographs):
    overlay = f"--config={CONFIGS}/blind_fast.yaml", "--data.crop=32"
    assert changed_parts("blind_inpaint", photographs, *overlay) == {"fast_rounds"}


@pytest.mark.usefixtures("config")
@pytest.mark.parametrize(
    "options",
    [
        ["--data.damage={scratches: [0.01, 0.05], sigma: 0.02}"],
        ["--data.damaged_folder=damaged"],
        ["--data.damage=[]", "--model.loss=HiddenPixelLoss"],
    ],
    ids=["simulated", "pairs", "damaged alone"],
)
def test_three_ways_to_fine_tune(options, photographs, damaged_folder):
    assert changed_parts("finetune_pictures", photographs, *options) == {"stages"}


def test_a_pair_is_cut_and_turned_alike(photographs, damaged_folder):
    data = DamagedImages(
        str(photographs), variety=Variety(flip=1), crop=21, damaged_folder=str(damaged_folder)
    )
    data.setup()
    batch = next(iter(data.train_dataloader()))
    assert batch.noisy.shape == batch.clean.shape == (8, 1, 21, 21)
    assert (batch.noisy[batch.noisy != batch.clean] == 1).all()
    assert batch.hit.float().mean() == pytest.approx(1 / 7, abs=0.01)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda folder: (folder / "2.tif").unlink(), "2.png has no partner"),
        (
            lambda folder: Image.new("L", (40, 48)).save(folder / "new.png"),
            "new.png has no partner",
        ),
        (lambda folder: Image.new("L", (40, 48)).save(folder / "2.png"), "have one name"),
        (lambda folder: Image.new("L", (9, 9)).save(folder / "2.tif"), r"must match.*\(9, 9"),
    ],
)
def test_files_that_do_not_pair_are_named(photographs, damaged_folder, spoil, cause):
    spoil(damaged_folder)
    with pytest.raises(ValueError, match=cause):
        DamagedImages(str(photographs), damaged_folder=str(damaged_folder)).setup()


@pytest.mark.parametrize("options", [{"damage": Damage(0.1)}, {"variety": Variety(zoom=1)}])
def test_pairs_take_no_further_damage(options):
    with pytest.raises(ValueError, match="damaged_folder"):
        DamagedImages("clean", damaged_folder="damaged", **options)


@pytest.mark.usefixtures("config")
def test_the_defects_of_dark_frames_join_the_training_data(photographs, tmp_path):
    dark = np.random.default_rng(0).uniform(99, 101, (64, 64)).astype(np.float32)
    dark[20:23:2, 30:35:2] += 1e5  # a pattern that no simulator draws
    (tmp_path / "darks").mkdir()
    tifffile.imwrite(tmp_path / "darks" / "dark.tif", dark)

    def patterns(simulator):
        samples = (simulator(np.ones((1, 48, 48)), 48, np.random.default_rng(k)) for k in range(12))
        pattern = torch.tensor(dark[19:24, 29:36] > 1000)
        windows = (sample.hit[0].unfold(0, 5, 1).unfold(1, 7, 1) for sample in samples)
        return sum(bool((window == pattern).all((2, 3)).any()) for window in windows)

    assert patterns(Measurements()) == 0
    assert patterns(Measurements(dark_frames="darks", dark_share=1)) >= 4
    option = "--data.simulator.dark_frames=darks"
    assert changed_parts("finetune_despike", photographs, option) == {"network"}


def test_every_damage_of_the_recipe_gives_valid_samples():
    data = Run([f"--config={CONFIGS / 'blind_inpaint.yaml'}", "--trainer.logger=false"]).datamodule
    rng = np.random.default_rng(0)
    for damage in data.damage:
        for channels in (1, 3):
            clean = data.variety.crop(rng.random((channels, 40, 40), np.float32), 32, rng)
            sample = damage(clean, rng)
            assert sample.noisy.shape == sample.clean.shape == sample.hit.shape == clean.shape
            assert (sample.noisy.isfinite() | sample.hit).all()
            assert 0 <= sample.clean.min() <= sample.clean.max() <= 1


def test_soap_beats_adam_where_the_curvature_lies_across_the_axes():
    rotation = torch.linalg.qr(torch.randn(12, 12))[0]
    inputs, target = torch.randn(256, 12) * torch.logspace(0, -2, 12) @ rotation, torch.randn(6, 12)

    def distance_after(kind):
        weight = torch.zeros(6, 12, requires_grad=True)
        optimizer = kind([weight], 0.05)
        for _ in range(150):
            optimizer.zero_grad()
            (inputs @ (weight - target).T).square().mean().backward()
            optimizer.step()
        return (weight - target).norm()

    assert distance_after(Soap) < 0.5 * distance_after(torch.optim.Adam)


def test_no_sample_drowns_the_rest_of_its_batch():
    clean = torch.full((3, 1, 16, 16), 0.5) + 0.01 * torch.randn(3, 1, 16, 16)
    hit = torch.rand_like(clean) < 0.2
    batch = Sample(clean.masked_fill(hit, 0.9), clean, hit, torch.zeros(3))
    norms = []
    for clip in (None, 1.0):
        torch.manual_seed(0)
        layer = bi.BlindInpaint(fast=True, pretrained=False)
        BlindLoss(clip=clip)(layer, batch).backward()
        norms.append(layer.fast_rounds.finder.read.weight.grad.norm())
    assert 0.2 * norms[0] < norms[1] < norms[0]


def test_a_drawing_gets_no_lines_that_could_be_its_own(photographs):
    scratches, impulses = Damage(scratches=0.3), Damage(random=0.3)

    def share_hit(graphics, damage=scratches, pristine=0):
        variety = Variety(graphics=graphics, pristine=pristine)
        data = DamagedImages(str(photographs), damage, variety, crop=32)
        data.setup()
        return np.mean([bool(data.training_set[k].hit.any()) for k in range(40)])

    assert share_hit(0) > 0.9
    assert 0 < share_hit(1) < 0.4  # text over a photograph is still scratched
    assert share_hit(1, impulses, pristine=1) < 0.4 < 0.9 < share_hit(1, impulses)
