"""Peak memory of `blindinpaint restore` on stacks and films of 20 and of 200 frames."""

import tempfile
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import tifffile

from experiments.common import write_table
from experiments.large_images import run_restore

SIDE = 512
#: Each input's suffix, or none for a folder, and the options of the command.
CASES = {
    "TIFF": (".tif", ""),
    "HDF5": (".h5", ""),
    "MRC": (".mrc", ""),
    "A folder, as a film": ("", "--method retouch --across-frames"),
}


def write(path: Path, count: int) -> None:
    """A stack with hot pixels, from one frame: a child process inherits its parent's peak."""
    rng = np.random.default_rng(0)
    frame = rng.poisson(1000, (SIDE, SIDE)) + 30000 * (rng.random((SIDE, SIDE)) < 0.002)
    frames = [frame.astype(np.uint16)] * count
    if not path.suffix:
        path.mkdir()
        for number in range(count):
            tifffile.imwrite(path / f"{number}.tif", np.roll(frames[0], number, axis=1))
        return
    if path.suffix == ".tif":
        tifffile.imwrite(path, iter(frames), shape=(count, SIDE, SIDE), dtype=np.uint16)
        return
    if path.suffix == ".h5":
        file = h5py.File(path, "w")
        stack = file.create_dataset("data", (count, SIDE, SIDE), np.uint16)
    else:
        file = mrcfile.new_mmap(path, (count, SIDE, SIDE), mrc_mode=6)
        stack = file.data
    with file:
        for index, each in enumerate(frames):
            stack[index] = each


def main() -> None:
    rows = []
    for name, (suffix, flags) in CASES.items():
        row: dict[str, str | float] = {"Input": name}
        for count in (20, 200):
            with tempfile.TemporaryDirectory() as folder:
                write(source := Path(folder, f"in{suffix}"), count)
                _, peak = run_restore(source, source.with_stem("out"), *flags.split())
            row[f"{count} frames (MB)"] = peak / 1e6
        rows.append(row)
    print(write_table(Path("results") / "long_stacks", rows, digits=0))


if __name__ == "__main__":
    main()
