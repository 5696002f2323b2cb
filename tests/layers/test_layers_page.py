"""The examples in docs/layers.md run, one after the other, and restore their image."""

import re
from pathlib import Path

from problems import psnr

PAGE = Path(__file__).parents[2] / "docs" / "layers.md"


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S):
        exec(example, names)
        assert psnr(names["u"], names["clean"]) > psnr(names["f"], names["clean"]) + 5
    assert names["head"][1].weight.grad.any()
    assert names["layer"].outlier_fraction > 0.11
