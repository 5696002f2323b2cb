"""The manual's code runs as it stands, and its reference is complete."""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import pytest
import torch
from PIL import Image
from problems import psnr

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "docs" / "examples").glob("*.py"))
MODULES = ("", ".baselines", ".noise", ".training", ".io")
MODULES += (".integrations.torchvision", ".integrations.deepinv")


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


PAGES = [page for page in (*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))) if blocks(page)]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run_in_order(page):
    names = {}
    for block in blocks(page):
        exec(block, names)
        if {"u", "f", "clean"} <= names.keys() and page.stem == "layers":
            assert psnr(names["u"], names["clean"]) > psnr(names["f"], names["clean"]) + 5


def learned_the_kernel(names):
    gaps = [
        (kernel - names["truth"]).abs().sum() for kernel in (names["layer"].kernel, names["start"])
    ]
    return gaps[0] < gaps[1] / 2


#: What each example is there to show.
CLAIMS = {
    "repair_photograph": lambda x: 0.08 < x["outliers"].mean() < 0.2,
    "inside_a_network": lambda x: (
        x["output"].abs().mean() < x["edges"](x["inputs"]).abs().mean() / 2
    ),
    "learn_lambda_and_l": lambda x: x["path"][-1][2] > x["path"][0][2] + 4,
    "own_mask_step": lambda x: (
        psnr(x["by_row"].image, x["clean"]) > psnr(x["by_pixel"].image, x["clean"]) + 1
    ),
    "learn_kernel": learned_the_kernel,
    "learn_without_clean_images": lambda x: x["psnr"] > psnr(x["before"], x["clean"]) + 4,
    "despike_measurements": lambda x: (
        x["alone"].max() < 1000 and (x["together"][:, x["stars"] > 0] > 1000).mean() > 0.97
    ),
    "tomography": lambda x: psnr(x["result"].image, x["clean"]) > psnr(x["plain"], x["clean"]) + 20,
    "mri": lambda x: (
        (x["restored"] - x["clean"]).norm() < (x["adjoint"](x["f"]) - x["clean"]).norm() / 4
    ),
    "volume": lambda x: psnr(x["whole"], x["clean"]) > psnr(x["by_slice"], x["clean"]) + 1.5,
    "trimmed_loss": lambda x: (
        psnr(x["fits"]["TrimmedLoss"], x["clean"]) > psnr(x["fits"]["L1Loss"], x["clean"]) + 3
    ),
    "export_to_onnx": lambda x: (
        torch.dist(torch.tensor(x["restored"]), x["layer"](x["damaged"])) < 0.1
    ),
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_shows_what_it_claims_and_ends_in_a_picture(script, tmp_path):
    assert CLAIMS[script.stem](runpy.run_path(str(script)))
    pictures = list(tmp_path.glob("*.png"))
    assert pictures
    for path in pictures:
        with Image.open(path) as drawn, Image.open(ROOT / "docs" / "images" / path.name) as shown:
            assert drawn.size == shown.size


@pytest.mark.parametrize("suffix", MODULES)
def test_every_exported_name_has_an_entry_with_an_example(suffix):
    reference = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    module = importlib.import_module(f"torch_blindinpaint{suffix}")
    for name in module.__all__:
        thing = getattr(module, name)
        if not inspect.ismodule(thing):
            assert f"::: {module.__name__}.{name}\n" in reference
        if inspect.isclass(thing) or inspect.isfunction(thing):
            assert ">>>" in thing.__doc__, name
