"""CT with zingers and dead detectors, through deepinv's operator."""

import deepinv
import matplotlib.pyplot as plt
import torch
from skimage import data, transform

import torch_blindinpaint as bi

torch.manual_seed(0)
clean = torch.tensor(transform.resize(data.shepp_logan_phantom(), (40, 40))).float()[None, None]
physics = deepinv.physics.Tomography(angles=24, img_width=40, normalize=False)
sinogram = physics(clean)
sinogram += 0.01 * torch.randn_like(sinogram) + 15 * (torch.rand_like(sinogram) < 0.03)
sinogram[:, :, [19, 34]] = 0

with torch.inference_mode():
    plain = bi.TVInpaint(0.02, operator=physics)(sinogram)
    result = bi.AOP(0.02, outlier_fraction=0.08, operator=physics).solve(sinogram)

panels = {"Sinogram": sinogram, "Flagged": result.outliers, "TV": plain, "AOP": result.image}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel.squeeze(), "gray", aspect="auto", vmin=0, vmax=15 if panel is sinogram else 1)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("tomography.png", dpi=90)
