"""Remove defects from a simulated radiograph, a star field and a series of exposures."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import torch_blindinpaint as bi

rng = np.random.default_rng(0)
y, x = np.mgrid[:96, :96]


def points(count, height, width=0.0):
    """Points at random places, blurred by `width` pixels, with peaks of up to `height`."""
    image = np.zeros(x.shape)
    image[*rng.integers(4, 92, (2, count))] = rng.uniform(0.2, 1, count)
    image = gaussian_filter(image, width)
    return height * image / image.max()


def draw(name, frame, results):
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    for axis, (title, panel) in zip(axes, {"Measured": frame, **results}.items(), strict=True):
        axis.imshow(panel, "gray", vmin=np.quantile(frame, 0.02), vmax=np.quantile(frame, 0.995))
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(f"despike_{name}.png", dpi=90)


# A ball in a beam, with hot pixels and soft gamma spots.
beam = 9000 * np.exp(-np.sqrt(np.maximum(34**2 - (x - 48) ** 2 - (y - 48) ** 2, 0)) / 25)
radiograph = rng.poisson(beam + points(40, 20000) + points(14, 12000, 0.9)).astype(np.uint16)
kept = bi.restore(radiograph)
removed = bi.restore(radiograph, keep_points=False)
draw("radiograph", radiograph, {"Default": kept, "keep_points=False": removed})

# Stars, with hot pixels, the track of a cosmic ray and a dead column.
track = 4000 * (abs(y - 20 - x / 3) < 0.5) * (abs(x - 40) < 12)
sky = (rng.poisson(300 + points(25, 6000, 1.2) + points(30, 6000) + track) * (x != 70)).astype("u2")
restored, flagged = bi.restore(sky, return_outliers=True)
draw("stars", sky, {"Restored": restored, "Flagged": flagged * sky.max()})

# Stars of one pixel look like hits, but they are in every frame.
stars = points(60, 6000)
series = np.stack([rng.poisson(300 + stars + points(60, 6000)) for _ in range(6)]).astype("u2")
alone = bi.restore(series)
together = bi.restore(series, across_frames=True)
draw("series", series[0], {"Each frame alone": alone[0], "across_frames=True": together[0]})
