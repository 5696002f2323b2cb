"""`RetouchFilm` and its route in `restore`: what goes, and what must stay."""

import math

import pytest
import torch
from footage import X, Y, left_of, marked, shot

import torch_blindinpaint as bi

layer = bi.RetouchFilm()


@pytest.mark.parametrize("frame", [0, 1, 2, 4])
@pytest.mark.parametrize(("radius", "value"), [(1, 0.0), (5, 0.0), (14, 1.0)])
def test_dirt_of_any_size_goes_from_any_frame_of_a_moving_shot(frame, radius, value):
    clean = shot()
    dirty = clean.clone()
    dirty[frame] = marked(clean[frame], radius=radius, value=value)
    result = layer.solve(dirty)
    assert left_of(clean, dirty, result.image) < 0.05
    assert torch.equal(result.image[~result.outliers], dirty[~result.outliers])
    # A large mark also disturbs the flow beside it.
    assert not result.outliers[..., torch.hypot(Y - 40, X - 60) > 3 * radius + 3].any()


def test_wires_and_lights_that_the_neighbours_confirm_stay():
    clip = shot(pan=(0, 0))
    clip[..., 30, :], clip[..., 60:62, 70:72] = 0, 1
    assert torch.equal(layer(clip), clip)


@pytest.mark.parametrize("speed", [(0, 11), (9, -14), (3, 22)])
def test_a_ball_that_is_too_fast_for_the_flow_stays(speed):
    places = [(48 + speed[0] * t, 64 + speed[1] * t) for t in range(-2, 3)]
    frames = zip(shot(pan=(0, 0)), places, strict=True)
    clip = torch.stack([marked(frame, *place, radius=4) for frame, place in frames])
    assert torch.equal(layer(clip), clip)


def test_dirt_goes_on_both_sides_of_a_cut_and_a_single_other_frame_stays():
    clean = torch.cat([shot(3), shot(3, name="astronaut"), shot(1, name="chelsea"), shot(3)])
    dirty = clean.clone()
    dirty[2], dirty[3] = marked(clean[2]), marked(clean[3], 70, 30)
    result = layer(dirty)
    assert left_of(clean, dirty, result) < 0.05
    assert torch.equal(result[4:], clean[4:])


@pytest.mark.parametrize("order", [[0, 1, 2, 2, 3, 4], [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]])
def test_a_repeated_frame_does_not_confirm_its_own_dirt(order):
    clean = shot()
    dirty = clean.clone()
    dirty[2] = marked(clean[2])
    recoded = 0.002 * torch.randn(len(order), *Y.shape, generator=torch.Generator().manual_seed(1))
    clean, dirty = (x[order] + recoded[:, None] for x in (clean, dirty))
    assert left_of(clean, dirty, layer(dirty)) < 0.05


@pytest.mark.parametrize("frame", range(5))
@pytest.mark.parametrize("scene", ["still", "flat", "flat with grain"])
def test_dirt_goes_from_a_shot_in_which_nothing_else_changes(scene, frame):
    clean = shot(pan=(0, 0), grain=0) if scene == "still" else torch.full((5, 1, *Y.shape), 0.4)
    if "grain" in scene:
        clean += 0.02 * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    dirty = clean.clone()
    dirty[frame] = marked(clean[frame])
    assert left_of(clean, dirty, layer(dirty)) < 0.01


def test_a_black_border_and_a_burnt_out_sky_do_not_flicker():
    clip = (1.8 * shot()).clamp(max=1)
    clip[..., :20, :], clip[..., -20:, :] = 0, 0
    assert torch.equal(layer(clip), clip)


@pytest.mark.parametrize("length", [2, 3])
def test_no_frame_of_a_short_clip_takes_up_dirt_and_three_frames_lose_it(length):
    clean = shot(length)
    dirty = clean.clone()
    dirty[1] = marked(clean[1])
    result = layer(dirty)
    assert length == 2 or left_of(clean, dirty, result) < 0.05
    assert torch.equal(result[::2], clean[::2])


def test_a_single_frame_stays():
    clip = marked(shot(1))
    assert torch.equal(layer(clip), clip)


def uneven_flicker():
    clip = shot()
    clip[2] = clip[2] ** 1.15 * (0.85 + X / 500 + ((Y - 48) / 150) ** 2)
    return clip


def dissolve():
    return shot().lerp(shot(name="astronaut"), torch.linspace(0.1, 0.9, 5).view(5, 1, 1, 1))


SHOTS = {
    "uneven flicker": uneven_flicker,
    "a fade": lambda: shot() * torch.linspace(1, 0.4, 5).view(5, 1, 1, 1),
    "a dissolve": dissolve,
    "a fast pan": lambda: shot(pan=(2, 12)),
}


@pytest.mark.parametrize("name", SHOTS)
def test_a_hard_shot_stays_as_it_is_but_for_its_dirt(name):
    clean = SHOTS[name]()
    dirty = clean.clone()
    dirty[2] = marked(clean[2])
    result = layer.solve(dirty)
    assert left_of(clean, dirty, result.image) < 0.05
    assert not result.outliers[..., torch.hypot(Y - 40, X - 60) > 12].any()


def test_a_film_of_16_bits_is_restored_like_one_of_8():
    clip = shot(3)
    clip[1] = marked(clip[1])
    shallow = (255 * clip).round().clamp(0, 255).byte().movedim(1, -1).numpy()
    results = [
        bi.restore(x, "retouch", across_frames=True) for x in (shallow, 257 * shallow.astype("u2"))
    ]
    assert results[0][1, 40, 60, 2] < 200
    assert results[1].dtype == "u2"
    assert abs(results[1] / 257 - results[0]).max() <= 0.51


def test_noise_and_threshold_limit_what_is_flagged():
    clip = shot()
    clip[2] = marked(marked(clip[2]), 70, 30, value=0.0)

    def flagged(**options):
        outliers = bi.restore(clip, "retouch", across_frames=True, return_outliers=True, **options)
        return outliers[1][2, 0, (40, 70), (60, 30)].tolist()

    assert flagged() == [True, True]
    assert flagged(noise="bright") == [True, False]
    assert flagged(noise="dark") == [False, True]
    assert flagged(threshold=1) == flagged(noise="none") == [False, False]


def test_a_known_scratch_in_every_frame_is_filled_from_what_moves_behind_it():
    clean = shot(pan=(0, 8))
    scratch = (X > 60) & (X < 64)
    dirty = clean.masked_fill(scratch, torch.nan)
    moving, alone = (bi.RetouchFilm(1)(x) for x in (dirty, dirty[:, None]))
    assert (moving - clean).square().sum() < (alone[:, 0] - clean).square().sum() / 2


def test_a_flow_of_ones_own_follows_a_motion_that_the_default_cannot():
    scene = torch.rand(1, 96, 400, generator=torch.Generator().manual_seed(0))
    clean = torch.stack([scene[..., 25 * t : 25 * t + 128] for t in range(3)]) + 0.3 * (Y > 70)
    dirty = clean.clone()
    dirty[1] = marked(clean[1], value=3.0)

    def flow(first, second):
        errors = [(first - second.roll(-x, 3)).abs().mean((1, 2, 3)) for x in range(-50, 51, 25)]
        right = 25.0 * torch.stack(errors).argmin(0).view(-1, 1, 1) - 50
        return torch.stack([right + 0 * X, 0 * right + 0 * X], 1)

    assert left_of(clean, dirty, bi.RetouchFilm(flow=flow)(dirty)) < 0.001
    assert left_of(clean, dirty, layer(dirty)) > 0.001


def test_a_large_frame_loses_both_a_small_speck_and_a_large_blotch():
    clean = torch.nn.functional.interpolate(shot(3)[:, :1], scale_factor=6, mode="bicubic")
    clean += 0.01 * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    dirty = clean.clone()
    dirty[1, 0, 200:290, 300:380], dirty[1, 0, 400:402, 150:152] = 1, 1
    result = layer.solve(dirty, frames=slice(1, 2)).image
    assert (result - clean[1]).abs().max() < 0.2


def test_black_legs_that_swing_stay_in_the_first_and_the_last_frame():
    frames = []
    for t, frame in enumerate(shot(pan=(0, 0))):
        for side in (-1, 1):
            angle = side * 0.6 * math.sin(0.9 * t + 0.7)
            for reach in range(0, 50, 2):
                place = 25 + reach * math.cos(angle), 45 + 8 * t + reach * math.sin(angle)
                frame = marked(frame, *place, radius=5, value=0.03)
        frames.append(frame)
    clip = torch.stack(frames)
    assert ((layer(clip) - clip).abs() > 0.1).sum((1, 2, 3)).max() < 20
