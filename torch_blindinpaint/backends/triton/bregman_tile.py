"""The fused GPU forward kernel: a few split Bregman iterations on a tile that stays in registers.

A program reads its tile with a halo, iterates, and writes the middle to *other* buffers. No program
reads what any writes, and no two write the same pixel, so there is nothing to race for. Within a
tile, neighbours are exchanged by `tl.gather`, which is a pure function of its operands.
"""

import triton
import triton.language as tl

#: The iterations in one launch. More would save memory traffic, but leave less inside the halo.
MAX_ITERATIONS = 2
#: With fewer, each thread holds so many pixels that a multiprocessor runs out of registers.
WARPS = 16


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


def tiles(height: int, width: int, sizes: dict[str, int]) -> int:
    """How many programs one sample needs."""
    down = triton.cdiv(height, sizes["ROWS"] - sizes["HALO"])
    return down * triton.cdiv(width, sizes["COLUMNS"] - sizes["HALO"])


@triton.jit
def _shifted(tile, step: tl.constexpr, axis: tl.constexpr):  # type: ignore[no-untyped-def]
    """The value `step` further along the axis. It wraps around, which spoils only the halo."""
    index = (tl.arange(0, tile.shape[axis]) + step) & (tile.shape[axis] - 1)
    index = index[None, :, None] if axis == 1 else index[None, None, :]
    return tl.gather(tile, tl.broadcast_to(index, tile.shape), axis)


@triton.jit
def _neighbour_sum(u):  # type: ignore[no-untyped-def]
    return _shifted(u, -1, 2) + _shifted(u, 1, 2) + _shifted(u, -1, 1) + _shifted(u, 1, 1)


@triton.jit(do_not_specialize=["height", "width"])
def split_bregman(  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    f_in,
    weight_in,
    u_in,
    v_in,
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
    """`reference.iterate` on contiguous tensors, with one program for each tile of each sample."""
    tiles_down, tiles_across = tl.cdiv(height, ROWS - HALO), tl.cdiv(width, COLUMNS - HALO)
    program = tl.program_id(0)
    sample = program // (tiles_down * tiles_across)
    c = tl.arange(0, PLANES)[:, None, None]
    row = tl.arange(0, ROWS)[None, :, None] - HALO // 2
    column = tl.arange(0, COLUMNS)[None, None, :] - HALO // 2
    y = program // tiles_across % tiles_down * (ROWS - HALO) + row
    x = program % tiles_across * (COLUMNS - HALO) + column
    inside = (c < CHANNELS) & (y >= 0) & (y < height) & (x >= 0) & (x < width)
    has_right, has_below = inside & (x < width - 1), inside & (y < height - 1)
    red = (x + y) & 1 == 0

    values = height.to(tl.int64) * width * CHANNELS  # in one sample
    start, start_vx, start_vy = sample * values, 2 * sample * values, (2 * sample + 1) * values
    at = (c * height + y) * width + x
    # Everything is zero outside the image and stays so, standing in for the missing neighbours.
    weight = tl.load(weight_in + start + at, inside, 0)
    u = tl.load(u_in + start + at, inside, 0)
    vx = tl.load(v_in + start_vx + at, has_right, 0)
    vy = tl.load(v_in + start_vy + at, has_below, 0)
    sideways = (x > 0).to(u.dtype) + (x < width - 1).to(u.dtype)
    vertical = (y > 0).to(u.dtype) + (y < height - 1).to(u.dtype)
    gain = 1 / tl.maximum(sideways + vertical + weight, 1)
    pull = weight * tl.load(f_in + start + at, inside, 0)
    radius, relaxation = tl.full([], RADIUS, u.dtype), tl.full([], RELAXATION, u.dtype)

    for _ in tl.static_range(ITERATIONS):
        squared = tl.sum(vx * vx + vy * vy, 0, keep_dims=True)
        share = radius / tl.sqrt(tl.maximum(squared, radius * radius))  # b = share·v
        qx, qy = (1 - 2 * share) * vx, (1 - 2 * share) * vy  # d − b
        source = pull + (_shifted(qx, -1, 2) - qx) + (_shifted(qy, -1, 1) - qy)
        u = tl.where(inside & red, gain * (_neighbour_sum(u) + source), u)
        u = tl.where(inside & ~red, gain * (_neighbour_sum(u) + source), u)
        keep = 1 - relaxation + relaxation * share
        vx = tl.where(has_right, keep * vx + relaxation * (_shifted(u, 1, 2) - u), 0)
        vy = tl.where(has_below, keep * vy + relaxation * (_shifted(u, 1, 1) - u), 0)

    own = inside & (row >= 0) & (row < ROWS - HALO) & (column >= 0) & (column < COLUMNS - HALO)
    tl.store(u_out + start + at, u, own)
    tl.store(v_out + start_vx + at, vx, own)
    tl.store(v_out + start_vy + at, vy, own)
