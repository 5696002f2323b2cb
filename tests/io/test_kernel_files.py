"""Kernels and text, as people save them."""

import numpy as np
import pytest
from PIL import Image

from torch_blindinpaint.io import read_kernel, read_text

WEIGHTS = np.array([[1, 2, 0], [4, 6, 3]], np.uint8)
KERNEL = WEIGHTS / 16


def from_text(folder, text, encoding="utf-8"):
    (folder / "kernel.csv").write_bytes(text.encode(encoding))
    return read_kernel(str(folder / "kernel.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "1,2,0\n4,6,3",
        "1, 2, 0,\r\n4, 6, 3,\r\n\r\n",
        "1;2;0\r4;6;3",
        "1\t2\t0\n4\t6\t3\n",
        "# measured; 5 µm\n  1   2\u00a00\n  4 \t6   3e0\n",
        "#PSF\n#####\n1 2 0 # top\n4 6 3",
        "1 2 0;\n4 6 3;",
        "sep=;\n0,5;1;0\n2;3;1,5\n;;\n",
        "0,5 1 0\n2 3 1,5",
        "0,5\t1\t0\n2\t3\t1,5",
        '"0,5","1","0"\n"2","3","1,5"',
        ",.5,1,0\n,2,3,1.5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_forms_give_the_same_kernel(tmp_path, text, encoding):
    np.testing.assert_array_equal(from_text(tmp_path, text, encoding), KERNEL, strict=True)


@pytest.mark.parametrize("name", ["grey.png", "colour.png", "array.npy"])
def test_images_give_the_same_kernel(tmp_path, name):
    Image.fromarray(WEIGHTS).save(tmp_path / "grey.png")
    Image.fromarray(WEIGHTS).convert("RGBA").save(tmp_path / "colour.png")
    np.save(tmp_path / "array.npy", WEIGHTS * 0.25)
    np.testing.assert_array_equal(read_kernel(str(tmp_path / name)), KERNEL, strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("0 0\n0 0", "all zero"),
        ("1 nan", "NaN"),
        ("1 -1", "positive sum"),
        ("1 2 3\n1 2", "ragged: line 1 has 3 values and line 2 has 2"),
        ("1,,3\n1,2,3", "line 1 has an empty cell"),
        ("1,,3\n1,,3", "line 1 has an empty cell"),
        ("#DIV/0!,2\n1,2", "line 1: '#DIV/0!' is not a number"),
        ("1\t#N/A\n1\t#N/A", "line 1: '#N/A' is not a number"),
        ("1;2\n####;2", "line 2: '####' is not a number"),
        ("a,b\n1,2", "line 1: 'a' is not a number"),
        ("0,25\n0,5\n0,25", "decimal marks or separators"),
        ("1,000;2.5", "mix commas and points"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"kernel.csv: .*{cause}"):
        from_text(tmp_path, text)


@pytest.mark.parametrize(
    ("spec", "name", "parameters"),
    [
        ("disk:3", "disk", [3]),
        ("Gaussian:1.5", "gaussian", [1.5]),
        ("motion:9,30", "motion", [9, 30]),
    ],
)
def test_named_kernels(spec, name, parameters):
    from torch_blindinpaint.ops import kernels

    np.testing.assert_allclose(read_kernel(spec), getattr(kernels, name)(*parameters).numpy(), 1e-5)


@pytest.mark.parametrize(
    ("spec", "hint"),
    [
        ("disk", "like disk:3"),
        ("gaussian:1,5", "like gaussian:1.5"),
        ("disk:-1", "above 0"),
        ("box:3", "nor a named kernel"),
    ],
)
def test_bad_names_show_the_right_form(spec, hint):
    with pytest.raises((ValueError, FileNotFoundError), match=hint):
        read_kernel(spec)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text", ["a: 1\nb: é\n", "1 – 2", "# größe\n;;1;;", "# 5°\n1 2\n", "12", ""]
)
def test_short_texts_are_decoded_exactly(tmp_path, encoding, text):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.txt") == text


@pytest.mark.parametrize("content", ["1 2 1".encode("utf-16-le"), "1 2 1".encode("utf-32")])
def test_other_bytes_are_refused(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(ValueError, match="save it as UTF-8"):
        read_text(tmp_path / "a.txt")
