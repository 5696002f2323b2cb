"""Encode a changed JPEG so that the blocks without a change keep their values.

Quantising a block again with the same tables gives the same coefficients, if the encoder is given
the samples that were stored. So unchanged pixels go back in as the file's own YCbCr, without the
round trip through RGB, and without the smoothing that the decoder applied to subsampled chroma.
"""

import io
import warnings

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile, get_sampling

from torch_blindinpaint.io.formats.source import Array

#: The axes along which chroma has half the resolution, by Pillow's number for the subsampling.
_HALVED_AXES = {0: (), 1: (1,), 2: (0, 1)}
#: Pillow's buffer for an optimised or progressive file has two bytes for each pixel.
_MOST_BYTES_PER_PIXEL = 1.8


def encode_like(original: bytes, plane: Array) -> bytes:
    """Encode `plane` with the quantisation, subsampling and colour space of the `original` file."""
    image = _opened(original)
    subsampling = max(get_sampling(image), 0)  # Pillow cannot write the rarer kinds, such as 4:4:0.
    picture = Image.fromarray(plane[..., 0] if image.mode == "L" else plane)
    if image.mode == "RGB" and not _stores_rgb(image):
        is_changed = (np.asarray(image) != plane).any(-1, keepdims=True)
        samples = _stored_ycbcr(original, subsampling)
        np.copyto(samples, np.asarray(picture.convert("YCbCr")), where=is_changed)
        picture = Image.frombytes("YCbCr", image.size, samples.tobytes())

    def encoded(**options: bool) -> bytes:
        picture.save(
            file := io.BytesIO(),
            "JPEG",
            qtables=[image.quantization[table] for *_, table in image.layer],
            subsampling=subsampling if picture.mode == "YCbCr" else 0,
            keep_rgb=picture.mode == "RGB",
            **options,
        )
        return file.getvalue()

    plain = encoded()
    if len(plain) > _MOST_BYTES_PER_PIXEL * image.width * image.height:
        return plain
    return encoded(optimize=True, progressive="progressive" in image.info)


def _opened(data: bytes) -> JpegImageFile:
    with warnings.catch_warnings(action="ignore"):  # About damaged EXIF data, which is not read.
        return JpegImageFile(io.BytesIO(data))


def _stores_rgb(image: JpegImageFile) -> bool:
    """Tell whether the three components are RGB and not YCbCr, by libjpeg's rule."""
    if "jfif" in image.info:
        return False
    if "adobe_transform" in image.info:
        return bool(image.info["adobe_transform"] == 0)
    return bytes(name for name, *_ in image.layer) == b"RGB"


def _stored_ycbcr(data: bytes, subsampling: int) -> Array:
    """Decode to YCbCr, with each stored chroma sample repeated over the pixels that share it."""
    image = _opened(data)
    image.draft("YCbCr", None)
    samples = np.array(image)
    for channel in (1, 2):
        chroma = samples[..., channel].astype(np.float32)
        for axis in _HALVED_AXES[subsampling]:
            chroma = _before_upsampling(chroma.swapaxes(0, axis)).swapaxes(0, axis)
        samples[..., channel] = chroma.round().clip(0, 255)
    return samples


def _before_upsampling(rows: Array) -> Array:
    """Undo libjpeg's interpolation, in which a row is 3/4 of its own sample and 1/4 of the next."""
    padded = np.concatenate([rows[:1], rows, rows[-1:], rows[-1:]])
    end = len(rows) + len(rows) % 2
    before, first, second, after = (padded[k : end + k : 2] for k in range(4))
    stored: Array = (3 * (first + second) - before - after) / 4
    return stored.repeat(2, axis=0)[: len(rows)]
