"""A volume with 35% of random values, restored along three axes and slice by slice."""

import matplotlib.pyplot as plt
import torch

import torch_blindinpaint as bi

torch.manual_seed(0)
coarse = torch.randn(1, 1, 3, 4, 4)
field = torch.nn.functional.interpolate(coarse, (24, 40, 40), mode="trilinear")
grains = 0.2 + 0.3 * (field > -0.2) + 0.3 * (field > 0.5)
clean = bi.blur(grains, bi.kernels.gaussian(0.8, dims=3), dims=3)  # [B, C, D, H, W]
f = torch.where(torch.rand_like(clean) < 0.35, torch.rand_like(clean), clean)

with torch.inference_mode():
    whole = bi.AOP(0.003, outlier_fraction=0.35, dims=3)(f)
    by_slice = bi.AOP(0.003, outlier_fraction=0.35)(f.transpose(1, 2)).transpose(1, 2)

panels = {"Damaged": f, "Slice by slice": by_slice, "dims=3": whole, "Truth": clean}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel[0, 0, 12], "gray", vmin=0, vmax=1)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("volume.png", dpi=90)
