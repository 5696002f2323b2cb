"""The `blindinpaint` command. Nothing here imports torch until a command needs it."""

import sys


def run() -> None:
    from torch_blindinpaint.cli.fit import fit

    fit(sys.argv[2:])
