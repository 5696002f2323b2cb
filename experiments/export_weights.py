"""Write the layer in a training checkpoint as the package's weights, in half precision."""

import argparse
from pathlib import Path

import torch_blindinpaint as bi


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument(
        "--output", type=Path, default=Path(bi.__file__).parent / "weights" / "learned_aop.pt"
    )
    args = parser.parse_args()
    bi.save_layer(bi.load_layer(args.checkpoint).half(), args.output)


if __name__ == "__main__":
    main()
