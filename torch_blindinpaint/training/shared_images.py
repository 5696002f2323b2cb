"""Images that the loader's worker processes share, however those are started."""

from collections.abc import Sequence
from itertools import accumulate

import torch

from torch_blindinpaint.noise.marks import Planes


class SharedImages:
    """A list of float32 images of any sizes, which lie end to end in one tensor.

    A spawned worker receives its dataset pickled. That would copy a NumPy array, but it moves a
    tensor to shared memory. Each shared tensor holds a file open, so there is only one.
    """

    def __init__(self, images: Sequence[Planes]) -> None:
        self.shapes = [image.shape for image in images]
        self.starts = [0, *accumulate(image.size for image in images)]
        self.values = torch.empty(self.starts[-1], dtype=torch.float32, device="cpu")
        for index, image in enumerate(images):
            self[index][...] = image

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, index: int) -> Planes:
        # The view is not kept: it would point to freed memory once the tensor has been moved.
        start, stop = self.starts[index], self.starts[index + 1]
        return self.values.numpy()[start:stop].reshape(self.shapes[index])
