"""Put the layer in front of an edge detector, behind torchvision's `Normalize`."""

import matplotlib.pyplot as plt
import torch
from skimage import data
from torch import nn
from torchvision.transforms import v2

import torch_blindinpaint as bi

MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)

torch.manual_seed(0)
clean = torch.tensor(data.astronaut()[30:190, 140:300]).permute(2, 0, 1)[None] / 255
inputs = v2.Normalize(MEAN, STD)(bi.noise.salt_pepper(clean, 0.3)).requires_grad_()

edges = nn.Conv2d(3, 1, 3, bias=False)  # stands for your own network
edges.weight.data[:] = torch.tensor([[1.0], [2.0], [1.0]]) * torch.tensor([-1.0, 0.0, 1.0])
network = nn.Sequential(bi.BlindInpaint(fast=True, mean=MEAN, std=STD), edges)

output = network(inputs)
output.square().mean().backward()  # reaches the layer's weights, and the input
print(f"The input's gradient has a norm of {inputs.grad.norm():.2f}")

panels = {"Edges without the layer": edges(inputs), "With it": output}
figure, axes = plt.subplots(1, 2, figsize=(6.4, 3.4), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel.detach()[0, 0].abs(), "gray", vmax=25)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("inside_a_network.png", dpi=90)
