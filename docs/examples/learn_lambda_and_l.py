"""Learn the smoothing weight λ1 and the share of outliers L, from a bad start."""

import matplotlib.pyplot as plt
import torch
from skimage import data

import torch_blindinpaint as bi

torch.manual_seed(0)
clean = torch.tensor(data.camera()[70:198, 170:298])[None] / 255
layer = bi.AOP(lambda1=0.003, outlier_fraction=0.1, learn=("lambda1", "outlier_fraction"))
optimiser = torch.optim.Adam(layer.parameters(), lr=0.15)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps := 60)

path = []
for _ in range(steps):
    error = (layer(bi.noise.corrupt(clean, "random", 0.3, sigma=0.04)) - clean).square().mean()
    path.append((layer.lambda1.item(), layer.outlier_fraction.item(), -10 * error.log10().item()))
    optimiser.zero_grad()
    error.log().backward()
    optimiser.step()
    schedule.step()

figure, axes = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained")
for axis, title, values in zip(axes, ("λ1", "L", "PSNR (dB)"), torch.tensor(path).T, strict=True):
    axis.plot(values)
    axis.set(title=title, xlabel="step")
figure.savefig("learn_lambda_and_l.png", dpi=90)
