"""MRI from half of k-space, with spikes. The data and the image are complex."""

import matplotlib.pyplot as plt
import torch
from skimage import data, transform

import torch_blindinpaint as bi

torch.manual_seed(0)
clean = torch.tensor(transform.resize(data.shepp_logan_phantom(), (64, 64))).float()[None, None]
clean = clean * torch.exp(1j * torch.linspace(-1, 1, 64))
lines = (torch.rand(64) < 0.4) | (torch.fft.fftfreq(64).abs() < 0.1)


def forward(u):
    return lines * torch.fft.fft2(u, norm="ortho")


def adjoint(f):
    return torch.fft.ifft2(lines * f, norm="ortho")


spikes = torch.rand(clean.shape) < 0.01
f = forward(clean) + lines * (0.003 + 3 * spikes) * torch.randn_like(clean)

with torch.inference_mode():
    layer = bi.AOP(0.002, outlier_fraction=0.02, operator=(forward, adjoint))
    restored = layer.solve(f, measured=lines).image

k_space = torch.fft.fftshift(f).abs().sqrt()
panels = {"k-space": k_space, "Zero-filled": adjoint(f), "AOP": restored, "Truth": clean}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel.squeeze().abs(), "gray", vmin=0, vmax=1)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("mri.png", dpi=90)
