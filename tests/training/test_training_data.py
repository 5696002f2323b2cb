import numpy as np
import pytest
import torch
from PIL import Image

from torch_blindinpaint.training import Damage, DamagedImages


def ready(folder, **options):
    sizes = {"crop": 16, "batch_size": 4, "epoch_size": 12, "validation_size": 8}
    data = DamagedImages(folder and str(folder), **sizes | options)
    data.setup()
    return data


def epoch(data, number=0, field="noisy"):
    loader = data.train_dataloader()
    loader.sampler.set_epoch(number)
    return torch.cat([getattr(batch, field) for batch in loader])


def validation(data, field="noisy"):
    return torch.cat([getattr(batch, field) for batch in data.val_dataloader()])


def greys(folder, levels, size=(20, 20)):
    for level in levels:
        Image.new("L", size, level).save(folder / f"{level}.png")
    return folder


def levels_of(crops):
    return set((255 * crops).round().int().unique().tolist())


def test_the_seed_alone_fixes_the_samples(photographs):
    first = epoch(ready(photographs))
    torch.manual_seed(123)
    assert torch.equal(epoch(ready(photographs)), first)
    assert not torch.equal(epoch(ready(photographs, seed=1)), first)


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_workers_and_batch_size_do_not_change_the_samples(photographs):
    other = ready(photographs, workers=2, batch_size=3)
    assert torch.equal(epoch(other, 1), epoch(ready(photographs), 1))


def test_training_samples_never_repeat_and_validation_samples_do(photographs):
    data = ready(photographs)
    assert len(torch.cat([epoch(data, 0), epoch(data, 1)]).unique(dim=0)) == 24
    assert torch.equal(validation(data), validation(data))


def test_an_epoch_is_whole_batches(photographs):
    loader = ready(photographs, epoch_size=9).train_dataloader()
    assert [len(batch.noisy) for batch in loader] == [4] * len(loader) == [4, 4, 4]


@pytest.mark.parametrize(("share", "held"), [(0.01, 1), (0.4, 2), (0.99, 4)])
def test_no_image_is_on_both_sides_of_the_split(tmp_path, share, held):
    folder = greys(tmp_path, (10, 20, 30, 40, 50))
    data = ready(folder, validation_share=share, epoch_size=40, validation_size=40)
    seen, unseen = levels_of(epoch(data, field="clean")), levels_of(validation(data, "clean"))
    assert len(unseen) == held
    assert sorted([*seen, *unseen]) == [10, 20, 30, 40, 50]


@pytest.mark.parametrize("channels", [1, 3])
def test_a_folder_of_mixed_files(tmp_path, channels):
    (tmp_path / "más").mkdir()
    Image.new("L", (5, 3), 10).save(tmp_path / "smaller than a crop.PNG")
    Image.new("RGB", (30, 20), (20, 20, 20)).save(tmp_path / "más" / "colour.tif")
    Image.new("RGBA", (20, 30), (30, 30, 30, 128)).save(tmp_path / "alpha.png")
    (tmp_path / "notes.txt").write_text("not an image")
    (tmp_path / "._alpha.png").write_bytes(b"a resource fork")
    data = ready(tmp_path, channels=channels)
    crops = torch.cat([epoch(data, field="clean"), validation(data, "clean")])
    assert crops.shape == (20, channels, 16, 16)
    assert levels_of(crops) == {10, 20, 30}


def test_sixteen_bit_images_are_scaled_to_the_unit_range(tmp_path):
    ramp = np.linspace(0, 65535, 256).reshape(16, 16).astype(np.uint16)
    for name in "ab":
        Image.fromarray(ramp).save(tmp_path / f"{name}.png")
    crop = epoch(ready(tmp_path), field="clean")[0, 0]
    np.testing.assert_allclose(crop, ramp / 65535, atol=0.05)


def test_unusable_folders_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        ready(tmp_path / "absent")
    with pytest.raises(ValueError, match="holds 1 of the two"):
        ready(greys(tmp_path, [10]))
    (tmp_path / "cut.png").write_bytes((tmp_path / "10.png").read_bytes()[:40])
    with pytest.raises((ValueError, OSError), match=r"cut\.png"):
        ready(tmp_path)


def test_without_a_folder_the_packaged_photographs_get_the_default_damage():
    batch = next(iter(ready(None, crop=64).train_dataloader()))
    assert batch.clean.std() > 0.05
    assert batch.hit.float().mean() == pytest.approx(0.25, abs=0.02)
    assert (batch.noisy - batch.clean)[~batch.hit].std() == pytest.approx(10 / 255, rel=0.05)


def test_damages_are_drawn_by_weight(photographs):
    damage = [Damage(sigma=0.1, weight=3), Damage(weight=1)]
    sigma = epoch(ready(photographs, damage=damage, epoch_size=300), field="sigma")
    assert (sigma > 0).float().mean() == pytest.approx(0.75, abs=0.07)


def test_an_empty_list_adds_no_damage(photographs):
    data = ready(photographs, damage=[])
    assert torch.equal(epoch(data), epoch(data, field="clean"))


@pytest.mark.parametrize(
    ("name", "value"),
    [("channels", 2), ("crop", 4), ("batch_size", 0), ("validation_share", 1), ("seed", -1)],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        DamagedImages(**{name: value})
