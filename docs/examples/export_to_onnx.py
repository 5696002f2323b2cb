"""Export a layer to ONNX, and run it in ONNX Runtime on a batch of another size."""

import matplotlib.pyplot as plt
import onnxruntime
import torch
from skimage import data

import torch_blindinpaint as bi

# Every trained layer exports in the same way. This short one takes the least time.
layer = bi.AOP(0.01, 0.15, outer_iterations=1).eval()
# Free axes 2 and 3 as well, and one file serves every image size. That export takes longer.
free = ({0: torch.export.Dim.DYNAMIC},)
torch.onnx.export(layer, (torch.rand(2, 1, 160, 200),), "layer.onnx", dynamic_shapes=free)

torch.manual_seed(0)
damaged = bi.noise.random_valued(
    torch.tensor(data.camera()[60:220, 150:350])[None, None] / 255, 0.15
)
(restored,) = onnxruntime.InferenceSession("layer.onnx").run(None, {"f": damaged.numpy()})
print(f"The mean difference from PyTorch is {abs(restored - layer(damaged).numpy()).mean():.0e}")

panels = {"Damaged": damaged, "Restored in ONNX Runtime": restored}
figure, axes = plt.subplots(1, 2, figsize=(7.4, 3.2), layout="constrained")
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(panel[0, 0], "gray", vmin=0, vmax=1)
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("export_to_onnx.png", dpi=90)
