"""A tiny folder of images and a tiny config, for runs that take a fraction of a second."""

import pytest
import yaml
from PIL import Image
from skimage import data


@pytest.fixture(scope="session")
def photographs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    camera = data.camera()
    for index in range(5):
        Image.fromarray(camera[100:148, 160 + 40 * index :][:, :40]).save(folder / f"{index}.png")
    return folder


@pytest.fixture
def config(photographs, tmp_path, monkeypatch):
    """The path of a config with three steps in each of two epochs. Runs write beside it."""
    monkeypatch.chdir(tmp_path)
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):  # Lightning sets them; undo that afterwards
        monkeypatch.setenv(name, "0")
    layer = {"lambda1": 0.01, "outlier_fraction": 0.2, "learn": ["lambda1", "outlier_fraction"]}
    layer |= {"inner_iterations": 3, "estimator": "straight_through"}  # one short solve a step
    keys = {
        "model": {"layer": {"class_path": "torch_blindinpaint.AOP", "init_args": layer}},
        "data": {
            "folder": str(photographs),
            "crop": 16,
            "batch_size": 2,
            "epoch_size": 6,
            "validation_size": 2,
        },
        "trainer": {
            "accelerator": "cpu",
            "max_epochs": 2,
            "logger": False,
            "enable_progress_bar": False,
            "num_sanity_val_steps": 0,
        },
    }
    path = tmp_path / "config.yaml"
    path.write_text(yaml.safe_dump(keys), encoding="utf-8")
    return path
