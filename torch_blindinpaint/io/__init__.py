"""Image files and their metadata, masks and kernel files.

Importing this package loads NumPy only. A format's library is loaded with its first file.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torch_blindinpaint.atomic import atomic_write
from torch_blindinpaint.io.image_file import MAX_PIXELS, ImageFile, open_image, write_frames
from torch_blindinpaint.io.kernel import read_kernel
from torch_blindinpaint.io.mask_files import read_mask
from torch_blindinpaint.io.text.decoding import read_text

if TYPE_CHECKING:
    from torch_blindinpaint.cli.jobs import Job, Plan, plan_jobs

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


def __getattr__(name: str) -> Any:
    """The planning of jobs belongs to the command line. Its released names stay here."""
    if name in ("Job", "Plan", "plan_jobs"):
        return getattr(import_module("torch_blindinpaint.cli.jobs"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
