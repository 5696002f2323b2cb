"""Learn an unknown blur from a sharp image and its blurred, speckled copy."""

import matplotlib.pyplot as plt
import torch
from skimage import data

import torch_blindinpaint as bi

torch.manual_seed(0)
clean = torch.tensor(data.camera()[110:174, 230:294])[None] / 255
truth = bi.kernels.motion(5, angle=30)
damaged = bi.noise.corrupt(bi.blur(clean, truth), "salt_pepper", 0.1, sigma=0.005)

start = torch.full_like(truth, 1 / truth.numel())
rounds = {"outer_iterations": 2, "inner_iterations": 5}
layer = bi.AOP(0.002, 0.1, noise="salt_pepper", kernel=start, learn=("kernel",), **rounds)
optimiser = torch.optim.Adam(layer.parameters(), lr=0.2)
for _ in range(60):
    optimiser.zero_grad()
    restored = layer(damaged)
    (restored - clean).square().mean().log().backward()
    optimiser.step()

panels = {"Damaged": damaged, "Restored": restored, "True kernel": truth, "Learned": layer.kernel}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel.detach().squeeze(), "gray")
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("learn_kernel.png", dpi=90)
