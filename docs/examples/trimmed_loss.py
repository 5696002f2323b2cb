"""Fit a small network to a curve of which a third of the samples are far too high."""

import matplotlib.pyplot as plt
import torch
from torch import nn

import torch_blindinpaint as bi

torch.manual_seed(0)
x = torch.linspace(-3, 3, 400)[:, None]
clean = x.sin() + 0.3 * (2 * x).cos()
y = clean + 0.15 * torch.randn_like(x) + (torch.rand_like(x) < 0.33) * (1 + 2 * torch.rand_like(x))

losses = {
    "MSELoss": nn.MSELoss(),
    "L1Loss": nn.L1Loss(),
    "TrimmedLoss": bi.TrimmedLoss(outlier_fraction=0.35, warmup_steps=100),
}
fits = {}
for name, loss in losses.items():
    net = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1))
    optimiser = torch.optim.Adam(net.parameters(), lr=0.03)
    for _ in range(250):
        optimiser.zero_grad()
        loss(net(x), y).backward()
        optimiser.step()
    fits[name] = net(x).detach()

figure, axes = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained", sharey=True)
for axis, (title, fit) in zip(axes, fits.items(), strict=True):
    axis.plot(x, y, ".", color="silver", markersize=3)
    axis.plot(x, clean, "k--", x, fit, "r")
    axis.set(title=title)
figure.savefig("trimmed_loss.png", dpi=90)
