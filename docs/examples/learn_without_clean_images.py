"""Learn λ1 and L from one damaged image, by guessing pixels that are hidden from the layer."""

import matplotlib.pyplot as plt
import torch
from skimage import data

import torch_blindinpaint as bi
from torch_blindinpaint.training import HiddenPixelLoss, Sample

torch.manual_seed(0)
clean = torch.tensor(data.camera()[70:198, 170:298])[None, None] / 255
damaged = bi.noise.corrupt(clean, "random", 0.3, sigma=0.04)

layer = bi.AOP(lambda1=0.003, outlier_fraction=0.1, learn=("lambda1", "outlier_fraction"))
before = layer(damaged)
loss, batch = HiddenPixelLoss(), Sample(damaged, clean=None, hit=None, sigma=None)
optimiser = torch.optim.Adam(layer.parameters(), lr=0.15)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps := 60)
for _ in range(steps):
    optimiser.zero_grad()
    loss(layer, batch).backward()
    optimiser.step()
    schedule.step()

panels = {"Damaged": damaged, "Before training": before, "After": layer(damaged)}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    psnr = -10 * (panel - clean).square().mean().log10()  # the only use of the clean image
    axis.imshow(panel.detach().squeeze(), "gray", vmin=0, vmax=1)
    axis.set(title=f"{title}: {psnr:.1f} dB", xticks=[], yticks=[])
figure.savefig("learn_without_clean_images.png", dpi=90)
