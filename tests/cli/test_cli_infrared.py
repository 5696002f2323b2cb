"""`--infrared`: a film scanner's last band gives the mask."""

import numpy as np
import pytest
import tifffile
from scenery import contents, read, restore

from torch_blindinpaint.io import open_image, write_frames

Y, X = np.mgrid[:64, :80]
DUST, TWIG = np.hypot(Y - 20, X - 25) < 4, (abs(X - 60) < 1) & (Y > 30)
INFRARED = "--method retouch --infrared"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scan(colours=3):
    """A clean and a dusty scan. The twig is as dark as the dust, but only in the colours."""
    clean = np.dstack([20000 + 100 * X + 50 * k * Y for k in range(colours)] + [0 * X + 60000])
    clean[TWIG, :-1] = 3000
    return clean.astype(np.uint16), np.where(DUST[..., None], 3000, clean).astype(np.uint16)


@pytest.mark.parametrize(
    ("name", "colours"), [("unmarked.tif", 3), ("alpha.tif", 3), ("alpha.png", 3), ("grey.png", 1)]
)
def test_the_dust_goes_and_the_rest_and_the_band_stay(name, colours):
    clean, dusty = scan(colours)
    if name == "unmarked.tif":
        tifffile.imwrite(name, dusty, photometric="rgb", extrasamples=[0])
    else:
        write_frames(name, [dusty])
    assert restore(f"{name} -o out {INFRARED} --save-mask --compare") == 0
    with open_image(f"out/{name}") as image:
        result = image.plane(0)
    np.testing.assert_allclose(result[..., :-1], clean[..., :-1], rtol=0.05)
    np.testing.assert_array_equal(result[..., -1], dusty[..., -1])
    np.testing.assert_array_equal(result[:, 40:], dusty[:, 40:])
    with open_image(f"out/{name.replace('.', '_mask.')}") as mask:
        assert mask.plane(0)[DUST, 0].all()


def test_the_saved_mask_gives_the_same_colours_again():
    write_frames("a.png", [scan()[1]])
    write_frames("colours.png", [scan()[1][..., :3]])
    assert restore(f"a.png -o b.png {INFRARED} --save-mask") == 0
    assert (
        restore("colours.png -o c.png --method retouch --threshold 1 --known-bad b_mask.png") == 0
    )
    np.testing.assert_array_equal(read("c.png"), read("b.png")[..., :3])


def test_a_scan_without_the_band_and_another_method_are_refused(tmp_path, capsys):
    write_frames("a.tif", [scan()[1][..., :3]])
    assert restore(f"a.tif -o b.tif {INFRARED}") == 1
    assert "a.tif: --infrared needs a band" in capsys.readouterr().err
    assert restore("a.tif -o b.tif --infrared --method despike") == 2
    assert "--method retouch" in capsys.readouterr().err
    assert list(contents(tmp_path)) == ["a.tif"]
