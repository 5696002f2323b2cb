"""Repair a scratched, dusty and speckled photograph, with nothing told about the damage."""

import matplotlib.pyplot as plt
import torch
from skimage import data

import torch_blindinpaint as bi

torch.manual_seed(0)
damaged = torch.tensor(data.coffee()[60:280, 160:440]).permute(2, 0, 1) / 255
for kind, share in (("scratches", 0.02), ("dust", 0.01)):
    damaged, _ = bi.noise.defects(damaged, kind, share)
damaged = bi.noise.random_valued(damaged, 0.1)
photograph = (255 * damaged).round().byte().permute(1, 2, 0).numpy()  # as a file would give it

restored, outliers, report = bi.restore(photograph, return_outliers=True, return_report=True)
print(report)

panels = {"Damaged": photograph, "Restored": restored, "Flagged, by channel": outliers * 1.0}
figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("repair_photograph.png", dpi=90)
