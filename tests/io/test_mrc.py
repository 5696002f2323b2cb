"""MRC files, read back with mrcfile."""

import io
import struct

import numpy as np
import pytest
from roundtrip import counts, layouts, mirrored

from torch_blindinpaint.io import open_image

mrcfile = pytest.importorskip("mrcfile")


@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz"])
@pytest.mark.parametrize("dtype", ["i1", "<i2", ">u2", "<f2", ">f4"])
def test_header_is_kept_and_statistics_follow_the_new_values(tmp_path, name, dtype):
    values = counts((3, 9, 10), dtype, 30) + np.arange(3, dtype=dtype)[:, None, None] * 20
    values, source = values.astype(dtype), tmp_path / f"in {name}"
    with mrcfile.new(source, values, compression="gzip" if "gz" in name else None) as file:
        file.voxel_size, file.header.exttyp = 1.25, b"MRCO"
        file.set_extended_header(np.frombuffer(b"tilt angles.", "V1"))
    with open_image(source) as image:
        image.save(tmp_path / name, (frame // 2 for frame in image.frames()))
    with mrcfile.open(tmp_path / name) as file:
        np.testing.assert_array_equal(file.data, values // 2)
        assert (file.data.dtype, file.voxel_size.x) == (values.dtype, 1.25)
        assert file.extended_header.tobytes() == b"tilt angles."
        halves = (values // 2).astype(float)
        assert [file.header[key] for key in ("dmin", "dmax", "dmean", "rms")] == pytest.approx(
            [halves.min(), halves.max(), halves.mean(), halves.std()]
        )
    assert mrcfile.validate(tmp_path / name, io.StringIO())


def test_an_old_imod_file_has_unsigned_bytes_and_no_signature(tmp_path):
    mrcfile.write(tmp_path / "in.st", counts((2, 9, 10), "i1"))
    data = bytearray((tmp_path / "in.st").read_bytes())
    data[152:160], data[208:216] = struct.pack("<2i", 1146047817, 0), bytes(8)
    (tmp_path / "in.st").write_bytes(data)
    assert layouts(tmp_path / "in.st")[0].dtype == np.uint8
    assert mirrored(tmp_path / "in.st", tmp_path / "out.tif") == "dropped the MRC header"


@pytest.mark.parametrize("flags", [16, 17])
def test_imod_s_two_values_in_a_byte_are_refused(tmp_path, flags):
    mrcfile.write(tmp_path / "in.mrc", counts((9, 10), "i1"))
    data = bytearray((tmp_path / "in.mrc").read_bytes())
    data[152:160] = struct.pack("<2i", 1146047817, flags)
    (tmp_path / "in.mrc").write_bytes(data)
    with pytest.raises(ValueError, match="4-bit MRC"):
        layouts(tmp_path / "in.mrc")


def test_complex_values_are_refused_by_name(tmp_path):
    mrcfile.write(tmp_path / "in.mrc", np.ones((9, 10), "c8"))
    with pytest.raises(ValueError, match="complex MRC"):
        layouts(tmp_path / "in.mrc")
