"""The self-supervised loss against the supervised one, on three kinds of noise.

Each training photograph is damaged once and saved as an 8-bit file. The self-supervised run is
given that folder and nothing else. The supervised run is the same but for its loss and its data:
the clean photographs, with fresh damage on every crop. Both are scored on other photographs.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from PIL import Image

from experiments.learn_common import Experiment, PathRecorder, fixed_crops, scores, with_pair
from torch_blindinpaint.samples import as_8_bit_frame
from torch_blindinpaint.training import Damage, DamagedImages

# Each case's damage, the layer's `noise`, and its start (λ1, outlier fraction).
CASES = {
    "30% random, σ = 10, low start": ({"random": 0.3, "sigma": 10 / 255}, "random", (0.003, 0.1)),
    "30% random, σ = 10, high start": ({"random": 0.3, "sigma": 10 / 255}, "random", (0.1, 0.55)),
    "50% salt and pepper, σ = 10": (
        {"salt_pepper": 0.5, "sigma": 10 / 255}, "salt_pepper", (0.1, 0.3),
    ),
    "3% hot pixels, σ = 5": ({"bright": 0.03, "sigma": 5 / 255}, "bright", (0.1, 0.1)),
}  # fmt: skip
HELD_OUT_CROPS = 64
CURVE_POINTS = 7


def main() -> None:
    experiment = Experiment(__doc__, "learn_self_supervised.yaml")
    figure, rows = Figure((11, 3), layout="constrained"), []
    for axes, (name, case) in zip(figure.subplots(1, len(CASES)), CASES.items(), strict=True):
        levels, noise, start = case
        levels = {**levels, "eight_bit": 1.0}
        source = DamagedImages(damage=Damage(**levels), validation_share=0.3)
        source.setup()
        held_out = fixed_crops(source.validation_set, HELD_OUT_CROPS)
        keys = {"noise": noise, "lambda1": start[0], "outlier_fraction": start[1]}
        layer = [f"--model.layer.{key}={value}" for key, value in keys.items()]
        supervised = ["--model.loss=SupervisedLoss", f"--data.damage={json.dumps(levels)}"]
        row = {"noise": name}
        for loss, damage, options in (
            ("supervised", Damage(), supervised),
            ("self-supervised", Damage(**levels), []),
        ):
            with tempfile.TemporaryDirectory() as folder:
                _save(source.training_set.images, damage, Path(folder))
                run = experiment.run(f"--data.folder={folder}", *layer, *options)
                recorder = PathRecorder(run)
                run.train()
            steps = np.linspace(0, len(recorder.points) - 1, CURVE_POINTS).astype(int)
            layers = [with_pair(run.model.layer, *recorder.points[step]) for step in steps]
            curve = [scores(restore, held_out).mean() for restore in layers]
            axes.plot(steps, curve, label=loss)
            row |= {"start": curve[0], loss: curve[-1]}
        rows.append(row | {"difference": f"{row['self-supervised'] - row['supervised']:+.2f}"})
        axes.set_title(name, fontsize="medium")
        axes.set_xlabel("step")
    figure.axes[0].set_ylabel("held-out PSNR (dB)")
    figure.axes[0].legend()
    experiment.finish(rows, figure)


def _save(images: list[np.ndarray], damage: Damage, folder: Path) -> None:
    rng = np.random.default_rng(0)
    for index, image in enumerate(images):
        frame = as_8_bit_frame(damage(torch.from_numpy(image), rng).noisy)
        Image.fromarray(frame[..., 0]).save(folder / f"{index}.png")


if __name__ == "__main__":
    main()
