"""Fit the constants of `restore(method="tv")` to a folder of clean images.

Those of the loop without blur are fitted by Adam through the loop, and those under blur by a
coordinate search. Parts that are not named keep their values.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import torch

import torch_blindinpaint as bi
from torch_blindinpaint.detectors.noise_levels.estimate import BatchLevels, Levels
from torch_blindinpaint.io import read_kernel
from torch_blindinpaint.layers.adaptive.blurred_rounds import deblur
from torch_blindinpaint.layers.adaptive.rounds import pursue
from torch_blindinpaint.layers.adaptive.rules import (
    Belief,
    Deblurring,
    Round,
    Weight,
    fitted_rounds,
)
from torch_blindinpaint.training import Damage, Variety
from torch_blindinpaint.training.folder import read_folder

RULES = Path(bi.__file__).parent / "weights" / "tv_rules.json"
ROUNDS = {"random": 6, "salt_pepper": 3}
# These may change sign. All others are fitted on a logarithmic scale.
LINEAR = {"median": 0.3, "sharpen": 0.2, "own": 0.2, "bias": 2, "extreme_bias": 2, "detail": 0.5}
VARIETY = Variety(flip=1, zoom=0.6, tone=0.2, graphics=0.03)
BLURS = ("disk:3", "disk:2", "gaussian:1.5", "motion:9,30")
BLUR_LEVELS = [
    *(Levels("random", p, 0, s / 255) for p, s in [(0.1, 0), (0.3, 0), (0.25, 2), (0.25, 5)]),
    *(Levels("salt_pepper", 0, p, s / 255) for p, s in [(0.3, 0), (0.5, 5), (0.2, 12)]),
]


def rounds_from(shifts):
    def moved(start, values):
        return type(start)(*(
            value + LINEAR[name] * shift if name in LINEAR else value * shift.exp()
            for name, value, shift in zip(start._fields, start, values, strict=True)
        ))  # fmt: skip

    split = len(Belief._fields)
    return tuple(
        Round(moved(Belief(), row[:split]), moved(Weight(), row[split:])) for row in shifts
    )


def draw_batch(images, noise, rng):
    samples, levels = [], []
    for _ in range(12):
        sigma = 0.0 if rng.random() < 0.4 else rng.uniform(2, 28) / 255
        share = 0.005 + rng.random() ** 1.3 * (0.55 if noise == "random" else 0.85)
        mixed = share * rng.random() if rng.random() < 0.1 else 0.0
        scattered, extreme = (share - mixed, mixed) if noise == "random" else (0.0, share)
        damage = Damage(random=scattered, salt_pepper=extreme, sigma=sigma, eight_bit=1)
        samples.append(damage(VARIETY.crop(images[rng.integers(len(images))], 48, rng), rng))
        levels.append(Levels(noise, scattered, extreme, sigma))
    noisy, clean, *_ = map(torch.stack, zip(*samples, strict=True))
    return noisy, clean, BatchLevels.of(levels, noisy)


def fit(images, noise, steps):
    shifts = torch.zeros(ROUNDS[noise], len(Belief._fields + Weight._fields), requires_grad=True)
    optimizer, rng = torch.optim.Adam([shifts], 0.05), np.random.default_rng(0)
    schedule, losses = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps), []
    for step in range(steps):
        noisy, clean, levels = draw_batch(images, noise, rng)
        image, _ = pursue(noisy, noisy.isnan(), levels, rounds_from(shifts))
        floor = 1e-5 + (0.3 * levels.sigma) ** 2 + (0.03 * (levels.scattered + levels.extreme)) ** 2
        loss = ((image - clean).square().mean((1, 2, 3), keepdim=True) + floor).log10().mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_([shifts], 0.3, error_if_nonfinite=True)
        optimizer.step()
        schedule.step()
        losses.append(-10 * loss.item())
        if (step + 1) % 100 == 0:
            print(f"{noise}, step {step + 1}: {np.mean(losses[-100:]):.2f} dB", flush=True)
    return [rounded(each.belief) | rounded(each.weight) for each in rounds_from(shifts.detach())]


def blurred_cases(images):
    """For each kernel: the clean crops, and the arguments of `deblur` but for the rule."""
    rng = np.random.default_rng(0)
    for spec in BLURS:
        samples = []
        for each in BLUR_LEVELS:
            damage = Damage(each.scattered, each.extreme, sigma=each.sigma, blur=spec, eight_bit=1)
            samples.append(damage(VARIETY.crop(images[rng.integers(len(images))], 72, rng), rng))
        noisy, clean, *_ = map(torch.stack, zip(*samples, strict=True))
        levels, bad = BatchLevels.of(BLUR_LEVELS, noisy), noisy.isnan()
        cleaned, trusted = pursue(noisy, bad, levels, fitted_rounds("random"))
        kernel = torch.tensor(read_kernel(spec)).float()
        yield clean, (noisy, cleaned, trusted < 0.5, bad, kernel, levels, "random")


def fit_deblurring(images):
    cases = list(blurred_cases(images))

    def score(rule):
        errors = [
            (deblur(*case, rule)[0] - clean).square().mean((1, 2, 3)) for clean, case in cases
        ]
        return -10 * (torch.cat(errors) + 1e-5).log10().mean().item()

    rule, best = Deblurring(), score(Deblurring())
    for step in (1.0, 0.5):
        for name in rule._fields:
            ratio = (1.25 if name in ("power", "noise", "local") else 2) ** step
            for factor in (ratio, 1 / ratio):
                while True:
                    trial = rule._replace(**{name: getattr(rule, name) * factor})
                    if (value := score(trial)) < best + 0.005:
                        break
                    rule, best = trial, value
            print(f"blur, {name}: {best:.2f} dB", flush=True)
    return rounded(rule)


def rounded(constants):
    return {name: float(f"{value:.3g}") for name, value in constants._asdict().items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=[*ROUNDS, "blur"], default=[*ROUNDS, "blur"])
    parser.add_argument("--steps", type=int, default=600)
    args = parser.parse_args()
    images = read_folder(args.folder, channels=1)
    for part in args.parts:
        fitted = fit_deblurring(images) if part == "blur" else fit(images, part, args.steps)
        RULES.write_text(
            json.dumps({**json.loads(RULES.read_text()), part: fitted}, indent=1) + "\n"
        )


if __name__ == "__main__":
    main()
