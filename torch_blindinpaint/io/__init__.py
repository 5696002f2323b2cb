"""Image files and their metadata, masks and kernel files.

Importing this package loads NumPy only. A format's library is loaded with its first file.
"""

from torch_blindinpaint.atomic import atomic_write
from torch_blindinpaint.io.image_file import MAX_PIXELS, ImageFile, open_image
from torch_blindinpaint.io.kernel import read_kernel
from torch_blindinpaint.io.mask_files import read_mask
from torch_blindinpaint.io.text.decoding import read_text
from torch_blindinpaint.io.writing import write_frames

__all__ = [
    "MAX_PIXELS",
    "ImageFile",
    "atomic_write",
    "open_image",
    "read_kernel",
    "read_mask",
    "read_text",
    "write_frames",
]
