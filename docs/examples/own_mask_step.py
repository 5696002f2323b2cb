"""Swap in a mask step of your own: one that distrusts whole rows."""

import matplotlib.pyplot as plt
import torch
from skimage import data

import torch_blindinpaint as bi


class RowMask(torch.nn.Module):
    """Distrust a whole row if a third of its pixels are far from the current image."""

    def forward(self, residual):
        share = (residual.abs() > 0.1).float().mean(-1, keepdim=True)
        return (share < 1 / 3).expand_as(residual)


torch.manual_seed(0)
clean = torch.tensor(data.camera()[80:208, 180:340])[None] / 255
garbled = torch.rand(1, 128, 1) < 0.15  # rows that a faulty link has replaced by noise
damaged = torch.where(garbled, torch.rand_like(clean), clean + 0.02 * torch.randn_like(clean))

with torch.inference_mode():
    by_pixel = bi.AOP(0.01, outlier_fraction=0.15).solve(damaged)
    by_row = bi.AOP(0.01, mask=RowMask()).solve(damaged)

panels = {
    "Damaged": damaged,
    "OutlierMask": by_pixel.trusted,
    "Its result": by_pixel.image,
    "RowMask": by_row.trusted,
    "Its result ": by_row.image,
}
figure, axes = plt.subplots(1, 5, figsize=(12, 2.3), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel[0], "gray", vmin=0, vmax=1)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("own_mask_step.png", dpi=90)
