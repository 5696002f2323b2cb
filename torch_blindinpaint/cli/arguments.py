"""The command line's grammar. It imports nothing heavy, so that `--help` is instant."""

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from torch_blindinpaint import __version__
from torch_blindinpaint.cli.report import printable

_RESTORE_EXAMPLES = """\
examples:
  blindinpaint restore photo.png -o clean.png
  blindinpaint restore scan.tif -o clean.tif --method retouch --save-mask --compare
  blindinpaint restore rgbi.tif -o clean.tif --method retouch --infrared
  blindinpaint restore frames/ -o clean/ --keep-trusted --save-mask
  blindinpaint restore "scans/**/*.tif" -o clean/ --skip-existing
  blindinpaint restore scan.h5 -o clean.h5 --dataset exchange/data --keep-trusted
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Before Python 3.14, values such as -3.4e38 and -1000:3000 would be taken for options.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf$")

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # It may quote a file name that starts with a dash.


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command. `fit` is only listed here: it parses its own arguments."""
    parser = _Parser(
        prog="blindinpaint",
        description="Remove impulse noise without knowing which pixels are bad.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _add_restore(
        commands.add_parser(
            "restore",
            help="restore image files",
            usage="%(prog)s IN [IN ...] -o OUT [options]",
            description="Restore PNG, TIFF, JPEG, WebP, BMP, PNM, FITS, HDF5, MRC and .npy files.\n"
            "Whatever you do not say about the noise is estimated for each frame.",
            epilog=_RESTORE_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    summary = "damage a photograph, restore it, and write a picture of both"
    _add_demo(commands.add_parser("demo", help=summary, description=summary))
    commands.add_parser("fit", help="train a layer from a config file (needs the [train] extra)")
    return parser


def _add_demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=_path, default="demo.png", metavar="PNG", help="default: demo.png")
    add("--overwrite", action="store_true", help="replace a file that the demo did not write")


def _add_restore(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IN", help="files, folders or globs")
    add("-o", "--output", required=True, metavar="OUT", help="a folder, or a file for one input")

    add = parser.add_argument_group("what the files hold").add_argument
    add("--dataset", action="append", metavar="PATH", help="the HDF5 dataset; may be repeated")
    add("--no-alpha", action="store_true", help="an alpha channel is data, and is restored too")
    add(
        "--ignore",
        type=_value_or_path,
        metavar="VALUE|FILE",
        help="where there is no data: a value, a mask or a list; these pixels stay as they are",
    )
    add(
        "--data-range",
        type=_value_range,
        metavar="[LOW:]HIGH",
        help="the values of black and white, such as 4095 or 100:900",
    )
    add(
        "--mosaic",
        type=_count,
        metavar="N",
        help="a colour mosaic's period: 2 for Bayer, 1 for none",
    )
    add(
        "--across-frames",
        action="store_true",
        help="a stack, or a folder's frames, show one scene: what one frame alone shows is damage",
    )
    add(
        "--infrared",
        action="store_true",
        help="the last band is a film scanner's infrared: remove the dust that it shows",
    )

    add = parser.add_argument_group("what you know about the damage").add_argument
    add(
        "--noise",
        type=lambda name: name.replace("-", "_"),
        choices=("auto", "random", "salt_pepper", "bright", "dark", "none"),
        default="auto",
        help="the kind of impulses; bright is for hot pixels and spots, dark for dead pixels",
    )
    add("--outlier-fraction", type=float, metavar="P", help="the share of bad pixels, such as 0.03")
    add("--sigma", type=float, metavar="S", help="the Gaussian noise level, in the file's units")
    add("--kernel", metavar="K", help="the blur: a file, disk:3, gaussian:1.5 or motion:9,30")
    add(
        "--known-bad",
        type=_path,
        metavar="FILE",
        help="an image that is non-zero at bad pixels, or text with their columns and rows",
    )

    add = parser.add_argument_group("how to restore").add_argument
    add(
        "--method",
        choices=("auto", "learned", "fast", "retouch", "despike", "tv"),
        default="auto",
        help="learned and fast are networks for pictures; retouch is for dust, hairs and "
        "scratches; despike is for measurements, also of 8 bits; tv is an adaptive TV variant of "
        "the paper's method",
    )
    add(
        "--threshold",
        type=float,
        metavar="P",
        help="how sure retouch and despike must be of a bad pixel (default: 0.5); "
        "at 1, retouch fills only --known-bad",
    )
    add("--layer", type=_path, metavar="FILE", help="your own layer, from fit or save_layer")
    add("--keep-trusted", action="store_true", help="change only the pixels found to be bad")
    add("--remove-points", action="store_true", help="also remove soft spots that look like stars")
    add("--device", metavar="D", help="a torch device, such as cuda (default: cpu)")
    add("--tile", type=_count, metavar="SIDE", help="the side of the tiles of a large frame")
    add("--max-pixels", type=_count, metavar="N", help="the largest frame (default: 500 million)")

    add = parser.add_argument_group("what to write").add_argument
    add("--save-mask", action="store_true", help="also write NAME_mask, 255 at the bad pixels")
    add("--compare", action="store_true", help="also write NAME_compare.png: before, after, mask")
    add("--json", type=_path, metavar="FILE", help="write what was found in each frame")
    add("--overwrite", action="store_true", help="replace existing files")
    add("--skip-existing", action="store_true", help="write only the files that are missing")
    add("-q", "--quiet", action="store_true", help="print errors only")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _value_or_path(text: str) -> float | Path:
    for number in (int, float):  # A float would round the largest integers.
        with suppress(ValueError):
            return number(text)
    return _path(text)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive whole number, got {text!r}")
    return int(text)


def _value_range(text: str) -> tuple[float, float]:
    low, _, high = text.rpartition(":")
    try:
        return float(low or 0), float(high)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected HIGH or LOW:HIGH, got {text!r}") from None
