"""The fused GPU forward kernel: a few split Bregman iterations in one trip through memory.

A program reads its tile with a halo, iterates, and writes the middle to *other* buffers. No program
reads what any writes, and no two write the same pixel, so there is nothing to race for. Within a
tile, neighbours are exchanged by `tl.gather`, through shared memory, four times an iteration.
"""

import torch
import triton
import triton.language as tl

from torch_blindinpaint.backends.triton.indexing import take

#: The iterations in one launch. More would save memory traffic, but leave less inside the halo.
MAX_ITERATIONS = 2


def tiling(channels: int, iterations: int) -> dict[str, int]:
    """The kernel's compile-time sizes. A program writes `ROWS − HALO` × `COLUMNS − HALO` pixels."""
    planes = triton.next_power_of_2(channels)
    # An iteration carries information two pixels up or left and two down or right; the last
    # forward difference reaches one further.
    return {
        "CHANNELS": channels,
        "PLANES": planes,
        "ROWS": 32,
        "COLUMNS": 64 if planes == 1 else 32,
        "ITERATIONS": iterations,
        "HALO": 4 * iterations + 1,
    }


def launch_options(channels: int, dtype: torch.dtype) -> dict[str, int]:
    """For float32 on NVIDIA: 64 registers a thread, so that a multiprocessor holds 32 warps."""
    if dtype != torch.float32 or torch.version.hip:
        return {"num_warps": 16}
    return {"num_warps": 16 if channels <= 2 else 32, "maxnreg": 64}


def tiles(height: int, width: int, sizes: dict[str, int]) -> int:
    """How many programs one sample needs."""
    down = triton.cdiv(height, sizes["ROWS"] - sizes["HALO"])
    return down * triton.cdiv(width, sizes["COLUMNS"] - sizes["HALO"])


@triton.jit(do_not_specialize=["height", "width"])
def split_bregman(  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    f_in,
    weight_in,
    u_in,
    v_in,
    radii_in,
    u_out,
    v_out,
    height,
    width,
    RADIUS: tl.constexpr,
    RELAXATION: tl.constexpr,
    CHANNELS: tl.constexpr,
    PLANES: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    ITERATIONS: tl.constexpr,
    HALO: tl.constexpr,
):
    """`gauss_seidel.iterate` on contiguous tensors, with one program for each tile of each sample.

    `radii_in` is `None`, or a `[B, 1, H, W]` map that replaces `RADIUS`.
    """
    tiles_down, tiles_across = tl.cdiv(height, ROWS - HALO), tl.cdiv(width, COLUMNS - HALO)
    program = tl.program_id(0)
    sample = program // (tiles_down * tiles_across)
    # Tensors are [direction, channel, row, column]. Direction 0 is across, and 1 is down.
    axis = tl.arange(0, 2)[:, None, None, None]
    c = tl.arange(0, PLANES)[None, :, None, None]
    row = tl.arange(0, ROWS)[None, None, :, None] - HALO // 2
    column = tl.arange(0, COLUMNS)[None, None, None, :] - HALO // 2
    y = program // tiles_across % tiles_down * (ROWS - HALO) + row
    x = program % tiles_across * (COLUMNS - HALO) + column
    in_image = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    inside = (c < CHANNELS) & in_image
    has_next = inside & tl.where(axis == 0, x < width - 1, y < height - 1)
    red = (x + y) & 1 == 0

    values = height.to(tl.int64) * width * CHANNELS  # in one sample
    at = (c * height + y) * width + x
    pixel, pair = sample * values + at, (2 * sample + axis) * values + at
    # Everything is zero outside the image and stays so, standing in for the missing neighbours.
    weight = tl.load(weight_in + pixel, inside, 0)
    u = tl.load(u_in + pixel, inside, 0)
    v = tl.load(v_in + pair, has_next, 0)
    sideways = (x > 0).to(u.dtype) + (x < width - 1).to(u.dtype)
    vertical = (y > 0).to(u.dtype) + (y < height - 1).to(u.dtype)
    gain = tl.where(inside, 1 / tl.maximum(sideways + vertical + weight, 1), 0)
    pull = weight * tl.load(f_in + pixel, inside, 0)
    relaxation = tl.full([], RELAXATION, u.dtype)
    if radii_in is None:
        radius = tl.full([], RADIUS, u.dtype)
    else:
        radius = tl.load(radii_in + (sample.to(tl.int64) * height + y) * width + x, in_image, 1)

    # The tile's rim lacks neighbours, and is spoiled whatever it reads. Moving its top and bottom
    # rows inwards keeps every neighbour in bounds, at a constant offset that needs no register.
    inner_row = tl.minimum(tl.maximum(row + HALO // 2, 1), ROWS - 2)
    here = (c * ROWS + inner_row) * COLUMNS + column + HALO // 2
    stride = tl.where(axis == 0, 1, COLUMNS)
    behind = axis * (PLANES * ROWS * COLUMNS) + here - stride
    side = tl.arange(0, 4)[:, None, None, None]
    around = here + tl.where(side < 2, 1, COLUMNS) * (2 * (side & 1) - 1)

    for _ in tl.static_range(ITERATIONS):
        squared = tl.sum(tl.sum(v * v, 0, keep_dims=True), 1, keep_dims=True)
        share = radius / tl.sqrt(tl.maximum(squared, radius * radius))  # b = share·v
        q = (1 - 2 * share) * v  # d − b
        source = pull + tl.sum(take(q, behind) - q, 0, keep_dims=True)
        u = tl.where(red, gain * (tl.sum(take(u, around), 0, keep_dims=True) + source), u)
        u = tl.where(red, u, gain * (tl.sum(take(u, around), 0, keep_dims=True) + source))
        keep = 1 - relaxation + relaxation * share
        v = tl.where(has_next, keep * v + relaxation * (take(u, here + stride) - u), 0)

    own = inside & (row >= 0) & (row < ROWS - HALO) & (column >= 0) & (column < COLUMNS - HALO)
    tl.store(u_out + pixel, u, own)
    tl.store(v_out + pair, v, own)
