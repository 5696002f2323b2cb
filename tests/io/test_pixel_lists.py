"""Lists of bad pixels, as raw converters and spreadsheets write them."""

import numpy as np
import pytest

from torch_blindinpaint.cli.marks import read_marked


def marked(folder, text, encoding="utf-8"):
    (folder / ".badpixels").write_bytes(text.encode(encoding))
    return np.argwhere(read_marked(folder / ".badpixels", 10**6).mask(60, 80)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "# column row time\n70 20 0\n 3  55 1500000000 # since the repair\n",
        "70 20\r\n\r\n3 55",
        "70,20\n3,55\n,\n",
        "70;20;2024-01-31 12:00\n3;55;\n",
        "70\t20\thot\n3\t55\tdead\n",
        "Bad pixels of camera 2, x and y\n31/01/2024\n\n70, 20\n3, 55",
        "2024 survey of the sensor\n70 20\n3 55\n70 20",
        "row,column\n20,70\n55,3",
        "# y x\n20 70\n55 3",
        '"id";"Y (px)";"X (px)";"value"\n1;20;70;4095\n2;55;3;0',
        ",x,y\n0,70,20\n1,3,55",
        "sep=;\n;70,0;20,0\n;3,0;55,0",
        "7.000000e+01 2.000000e+01\n3.000000e+00 5.500000e+01",
        "70 20\n3 55 0",
        "note,value,x,y,id\nhot,4095,70,20,1\nits row and column are dim,0,3,55,2",
        "note,value,x,y,id\n,4095,70,20,1\n,0,3,55,2",
        "```csv\nnote,x,y\nhot; flickers,70,20\ndead,3,55\n```",
        "# note x y\nhot 70 20\ndead 3 55",
        "id,x,y,note\n1,70,20,\n2,3,55,",
        "id\tx\ty\tnote\n1\t70\t20\t\n2\t3\t55\tdead",
        "date;x;y\n2024-01-31;70;20\n2024-02-01;3;55",
        "id,y,x\n,px,px\n1,20,70\n2,55,3",
        "x y\n[px] [px]\n---- ----\n70 20\n3 55",
        "id,x,y\n1,70,20\n2,3,55\nTotal,73,59",
        "note,x,y\nhot,70,20\nSubtotal,1,1\nnote,x,y\ndead,3,55\nTOTAL:,2,2",
        "# columns: y x time\n20 70 0\n55 3 0",
        "Bad pixels, as row and column\n20 70\n55 3",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_all_forms_give_the_same_pixels(tmp_path, text, encoding):
    assert marked(tmp_path, text, encoding) == [[20, 70], [55, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n", "lists no pixels"),
        ("7O 20\n3 55", "line 1: '7O' is not a column"),
        ("70 20\nthree 55", "line 2: 'three'"),
        ("x,y\nn/a,20\n3,55", "line 2: 'n/a'"),
        ("70 20\n-3 55", "line 2: '-3'"),
        ("70.5 20", "'70.5' is not a column"),
        ("1.000;20", "thousands"),
        ("4\n70 20", "line 1: '4' is not a column and a row"),
        ("id,x,y\n1,7,2\n2,3,5\nYhteensä,10,7", "line 4: 'Yhteensä,10,7' is not"),
        ("id x y note\n1 70 20", "has 3 values, and the header names 4"),
        ("    x   y\n0  70  20\n1   3  55", "has 3 values, and the header names 2"),
        ("0 0 1 0\n0 0 0 0", "line 1 has 4 values"),
        ("3 55\n20 70", "line 2: column 20, row 70 is outside the 80 x 60 frame"),
    ],
)
def test_other_lists_name_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        marked(tmp_path, text)
