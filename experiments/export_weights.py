"""Write the layer in a training checkpoint as the package's weights, in half precision.

It also takes a layer file, such as one that `experiments.evidence` has calibrated.
"""

import argparse
import re
from pathlib import Path

import torch_blindinpaint as bi

_PARTS = ("fast_rounds", "deblurrer")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    for part in _PARTS:
        parser.add_argument(f"--{part}", type=Path, help="take BlindInpaint's from this checkpoint")
    parser.add_argument("--output", type=Path, help="by default, the package's file for the layer")
    args = parser.parse_args()
    layer = bi.load_layer(args.checkpoint)
    for part in _PARTS:
        if source := getattr(args, part):
            setattr(layer, part, getattr(bi.load_layer(source), part))
    name = re.sub("(?<=[a-z])(?=[A-Z])", "_", type(layer).__name__).lower()
    bi.save_layer(layer.half(), args.output or Path(bi.__file__).parent / "weights" / f"{name}.pt")


if __name__ == "__main__":
    main()
