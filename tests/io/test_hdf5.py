"""HDF5 files, read back with h5py."""

import numpy as np
import pytest
from roundtrip import counts, layouts, mirrored

from torch_blindinpaint.io import open_image

h5py = pytest.importorskip("h5py")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 10), {}),
        ((9, 10, 4), {}),
        ((3, 9, 10, 3), {"chunks": (2, 9, 10, 3)}),
        ((45, 9, 10), {"chunks": (20, 3, 10), "compression": "gzip", "shuffle": True}),
        ((2, 5, 9, 10), {"chunks": (2, 2, 9, 10), "compression": "lzf", "fletcher32": True}),
    ],
)
def test_the_only_image_is_replaced_and_all_else_is_kept(shape, options):
    values = counts(shape, ">i2")
    with h5py.File("in.h5", "w", userblock_size=512) as file:
        data = file.create_dataset("scan/data", data=values, **options)
        file["scan/positions"], file["same"] = np.ones((50, 3)), data
        file[b"caf\xe9"], file["loop"], file["scan/up"] = "Latin-1", h5py.SoftLink("/loop"), file
        file["entry"] = h5py.SoftLink("/scan")
        data.attrs["units"], file.attrs["plot"] = "counts", data.ref
    assert mirrored("in.h5", "out.h5") == ""
    with h5py.File("out.h5") as new, h5py.File("in.h5") as old:
        data = new[new.attrs["plot"]]
        np.testing.assert_array_equal(data, np.flip(values, shape.index(10)), strict=True)
        assert data == new["same"] == new["entry/data"]
        assert (data.attrs["units"], new["scan/positions"][:].sum()) == ("counts", 150)
        assert (data.chunks, data.compression) == (old["same"].chunks, old["same"].compression)


def test_several_images_are_listed_and_those_left_are_named():
    with h5py.File("in.h5", "w") as file:
        for name in ("data", "dark", "flat"):
            file[f"x/{name}"] = counts((2, 9, 10))
        file["x/angles"], file["x/link"] = np.arange(2), h5py.SoftLink("data")
        file["x/flat"].attrs["_FillValue"] = np.array([7], "u2")
    with pytest.raises(ValueError, match=r"--dataset: /x/dark \(2, 9, 10\), /x/data .*/x/flat"):
        open_image("in.h5")
    for name, fault in (("x/y", "not in the file"), ("x/angles", "not an image"), ("x", "not an")):
        with pytest.raises(ValueError, match=f"{fault}.*/x/dark"):
            open_image("in.h5", dataset=name)
    names = ["x/link", "/x/flat", "x/data"]
    assert mirrored("in.h5", "out.h5", dataset=names).endswith("copied unchanged: /x/dark")
    assert [layout.no_data for layout in layouts("in.h5", dataset=names)] == [None, 7]
    with h5py.File("out.h5") as file:
        for name, step in (("data", -1), ("dark", 1), ("flat", -1)):
            np.testing.assert_array_equal(file["x"][name], counts((2, 9, 10))[..., ::step])


@pytest.mark.parametrize("name", ["link", "group/data", "soft", "virtual", "raw"])
def test_nothing_is_written_into_another_file(tmp_path, name):
    with h5py.File("other.h5", "w") as file:
        file["data"] = counts((9, 10))
    with h5py.File("in.h5", "w") as file:
        file["link"] = h5py.ExternalLink("other.h5", "data")
        file["group"], file["soft"] = h5py.ExternalLink("other.h5", "/"), h5py.SoftLink("/link")
        virtual = h5py.VirtualLayout((9, 10), "u2")
        virtual[:] = h5py.VirtualSource("other.h5", "data", (9, 10))
        file.create_virtual_dataset("virtual", virtual)
        file.create_dataset("raw", data=counts((9, 10)), external="other.raw")
        file["own"] = counts((9, 10))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=r"link into other\.h5|in other datasets or files"):
        mirrored("in.h5", "out.h5", dataset=name)
    assert "not followed: group, link" in mirrored("in.h5", "out.h5", dataset="own")
    assert all(path.read_bytes() == data for path, data in before.items())


def test_a_full_disk_is_named_and_leaves_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("data", data=np.zeros((3, 200, 200), "u2"), compression="gzip")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with open_image("in.h5") as image, pytest.raises(OSError, match=r"\] File too large$"):
            image.save("out.h5", counts((3, 200, 200, 1)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["in.h5"]


def test_hdf5_is_a_source_of_conversions_but_no_target():
    with h5py.File("in.h5", "w") as file:
        file["data"] = counts((2, 9, 10))
    assert mirrored("in.h5", "a.npy") == "dropped the attributes and all other datasets"
    np.testing.assert_array_equal(np.load("a.npy"), counts((2, 9, 10))[..., ::-1])
    with pytest.raises(ValueError, match="only for HDF5 input"):
        mirrored("a.npy", "b.h5")
