"""Image files and their metadata, kernel files, and the pairing of inputs with outputs.

Importing this package loads NumPy only. A format's library is loaded with its first file.
"""

from torch_blindinpaint.atomic import atomic_write

from .image_file import MAX_PIXELS, ImageFile, open_image, write_frames
from .jobs import Job, Plan, plan_jobs
from .kernel import read_kernel
from .mask_files import read_mask
from .text import read_text

__all__ = [
    "MAX_PIXELS",
    "ImageFile",
    "Job",
    "Plan",
    "atomic_write",
    "open_image",
    "plan_jobs",
    "read_kernel",
    "read_mask",
    "read_text",
    "write_frames",
]
