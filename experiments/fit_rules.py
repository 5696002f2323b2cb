"""Fit the constants of `restore(method="tv")` to a folder of clean images, by Adam through the loop."""

import argparse
import json
from pathlib import Path

import numpy as np
import torch

from torch_blindinpaint.pipeline.levels import BatchLevels, Levels
from torch_blindinpaint.pipeline.rules import Belief, Round, Weight
from torch_blindinpaint.pipeline.tv import pursue
from torch_blindinpaint.training import Damage, Variety
from torch_blindinpaint.training.folder import read_folder

ROUNDS = {"random": 6, "salt_pepper": 3}
# These may change sign. All others are fitted on a logarithmic scale.
LINEAR = {"median": 0.3, "sharpen": 0.2, "own": 0.2, "bias": 2, "extreme_bias": 2, "detail": 0.5}
VARIETY = Variety(flip=1, zoom=0.6, tone=0.2, graphics=0.03)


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
    return [
        {name: float(f"{value:.3g}") for part in each for name, value in part._asdict().items()}
        for each in rounds_from(shifts.detach())
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=800)
    parser.add_argument("--output", type=Path, default=Path("results/tv_rules.json"))
    args = parser.parse_args()
    images = read_folder(args.folder, channels=1)
    rules = {noise: fit(images, noise, args.steps) for noise in ROUNDS}
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.write_text(json.dumps(rules, indent=1) + "\n")


if __name__ == "__main__":
    main()
