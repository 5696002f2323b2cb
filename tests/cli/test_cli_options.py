"""The options of `restore`, what it prints, and the other commands."""

import json
import re
import sys
import types

import numpy as np
import pytest
import torch
from PIL import Image, PngImagePlugin
from scenery import contents, damaged_file, read, restore, scene

import torch_blindinpaint as bi
from torch_blindinpaint.cli import demo, main
from torch_blindinpaint.cli.picture import comparison
from torch_blindinpaint.cli.ranks import Ranks


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    damaged_file(tmp_path / "in.png")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--noise bright --keep-trusted", {"noise": "bright", "keep_trusted": True}),
        ("--outlier-fraction 0.3 --sigma 9", {"outlier_fraction": 0.3, "sigma": 9}),
        ("--noise salt-pepper --mosaic 2", {"noise": "salt_pepper", "mosaic": 2}),
        ("--mosaic 3", {"mosaic": 3}),
        ("--ignore 0", {"ignore": 0}),
        ("--ignore bad.png", {"ignore": np.eye(48, 56, dtype=bool)}),
        ("--method despike --remove-points", {"method": "despike", "keep_points": False}),
        ("--method despike --threshold 0.9", {"method": "despike", "threshold": 0.9}),
        ("--method retouch --threshold 0.2", {"method": "retouch", "threshold": 0.2}),
        ("--method fast", {"method": "fast"}),
        ("--data-range -500:1000", {"data_range": (-500, 1000)}),
        ("--known-bad bad.png --device cpu", {"known_bad": np.eye(48, 56, dtype=bool)}),
    ],
)
def test_the_command_gives_what_the_function_gives(flags, options):
    Image.fromarray(np.eye(48, 56, dtype=bool)).convert("RGB").save("bad.png")
    assert restore(f"in.png -o out.png --save-mask {flags}") == 0
    image, outliers = bi.restore(scene()[1], return_outliers=True, **{"method": "tv"} | options)
    np.testing.assert_array_equal(read("out.png"), image)
    np.testing.assert_array_equal(read("out_mask.png"), 255 * outliers)


def test_a_saved_layer(capsys):
    layer = bi.AOP(lambda1=0.2, noise="salt_pepper")
    bi.save_layer(layer, "layer.pt")
    assert main(["restore", "in.png", "-o", "out.png", "--layer", "layer.pt"]) == 0
    np.testing.assert_array_equal(read("out.png"), bi.restore(scene()[1], layer=layer))
    assert "method layer" in capsys.readouterr().out


def test_a_layer_file_runs_no_code(tmp_path, capsys):
    class Payload:
        def __reduce__(self):
            return open, ("ran", "w")

    torch.save(Payload(), "layer.pt")
    assert main(["restore", "in.png", "-o", "out.png", "--layer", "layer.pt"]) == 2
    assert "layer.pt" in capsys.readouterr().err
    assert not (tmp_path / "ran").exists()


def test_what_was_found_is_printed_and_written(tmp_path, capsys):
    assert restore("in.png -o out.png --json report.json") == 0
    line = r"in.png: (\S+)% salt_pepper impulses, sigma \S+, method tv, "
    line += r"(\S+)% of the signal changed -> out.png\n"
    percent, changed = map(float, re.fullmatch(line, capsys.readouterr().out).groups())
    (file,) = json.loads((tmp_path / "report.json").read_text())["files"]
    assert (file["input"], file["outputs"]) == ("in.png", {"image": "out.png"})
    assert 100 * file["frames"][0]["outlier_fraction"] == pytest.approx(percent, abs=0.05)
    assert 0 < changed == pytest.approx(100 * file["frames"][0]["changed"], rel=0.01)
    assert percent == pytest.approx(10, abs=3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--outlier-fraction 30", "outlier_fraction"),
        ("--sigma -1", "sigma"),
        ("--noise pepper", "salt_pepper"),
        ("--data-range 0,5", "LOW:HIGH"),
        ("--data-range 9:1", "data_range"),
        ("--ignore 1,5", "1,5: No such file"),
        ("--method retouch --threshold 50", "probability"),
        ("--tile 0", "positive"),
        ("--device cuda:99", "--device cuda:99"),
        ("--device gpu", "--device gpu"),
        ("--known-bad missing.png", "missing.png: No such file"),
    ],
)
def test_bad_options_are_named(tmp_path, capsys, flags, cause):
    assert restore(f"in.png -o out.png {flags}") == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert list(contents(tmp_path)) == ["in.png"]


@pytest.mark.parametrize("height", [256, 1600])
def test_a_faint_16_bit_signal_fills_the_comparison(height):
    after = np.tile(np.linspace(1000, 1100, 256).astype(np.uint16), (height, 1))[..., None]
    outliers = np.zeros_like(after, bool)
    outliers[::6, ::6] = True
    picture = np.array(comparison(np.where(outliers, 50000, after), after, outliers).convert("L"))
    before, restored, mask = (panel[26:200, :84] for panel in np.hsplit(picture[:, 8:], 3))
    assert np.ptp(restored) > 50
    np.testing.assert_array_equal(before, np.maximum(restored, mask))
    assert set(mask.flat) == {0, 255}


def test_each_rank_gets_its_own_accelerator():
    ranks = Ranks(rank=5, size=8, local_rank=1)
    names = [None, "cpu", "cuda", "cuda:0"]
    assert [ranks.device(name) for name in names] == [None, "cpu", "cuda:1", "cuda:0"]


def test_the_demo_replaces_its_own_picture_only(tmp_path, capsys, monkeypatch):
    def first_only(clean):
        return dict(list(damaged_copies(clean).items())[:1])

    damaged_copies = demo._damaged_copies
    assert main(["demo"]) == 0
    monkeypatch.setattr(demo, "_damaged_copies", first_only)  # The second run may be short.
    assert main(["demo"]) == 0
    before, after = re.search(r"(\S+) dB before, (\S+) dB after", capsys.readouterr().out).groups()
    assert float(after) > float(before) + 10
    with Image.open("demo.png") as picture:
        picture.putpixel((0, 0), (1, 2, 3))
        text = PngImagePlugin.PngInfo()
        text.add_text(*next(iter(picture.text.items())))
        picture.save("edited.png", pnginfo=text)
    files = contents(tmp_path)
    assert main(["demo", "-o", "in.png"]) == main(["demo", "-o", "edited.png"]) == 2
    assert contents(tmp_path) == files


def test_fit_gets_its_arguments_unparsed(monkeypatch):
    calls = []
    module = types.SimpleNamespace(fit=calls.append)
    monkeypatch.setitem(sys.modules, "torch_blindinpaint.cli.fit", module)
    assert main(["fit", "--help", "--trainer.max_steps=1"]) == 0
    assert calls == [["--help", "--trainer.max_steps=1"]]


def test_fit_without_its_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "torch_blindinpaint.cli.fit", None)
    assert main(["fit"]) == 2
    assert 'pip install ".[train]"' in capsys.readouterr().err
