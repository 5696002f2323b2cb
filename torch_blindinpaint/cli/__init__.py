"""The `blindinpaint` command. Nothing here imports torch until a command needs it."""

import gc
import logging
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NoReturn

from torch_blindinpaint.cli.arguments import build_parser
from torch_blindinpaint.cli.report import explain, printable
from torch_blindinpaint.cli.signals import stopping_on_signals

__all__ = ["main", "run"]

_CANNOT_START, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command in this process, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words)
    except SystemExit as request:  # The parser exits after `--help` or a usage error.
        if isinstance(request.code, str):
            print(request.code, file=sys.stderr)
            return _CANNOT_START
        return request.code or 0
    except (ValueError, OSError) as error:
        # A config's errors come in several lines. Elsewhere a line break is part of a name.
        message = " ".join(explain(error).splitlines()) if words[:1] == ["fit"] else explain(error)
        print(f"error: {printable(message)}", file=sys.stderr)
        return _CANNOT_START
    except KeyboardInterrupt as interrupt:
        with suppress(OSError):  # The terminal may be gone.
            print("interrupted", *getattr(interrupt, "__notes__", ()), sep="; ", file=sys.stderr)
        return _INTERRUPTED


def run() -> NoReturn:
    """Run `main` as a program. Only here are signals, logging and the output streams set up."""
    is_fit = sys.argv[1:2] == ["fit"]
    if not is_fit:
        for decoder in ("tifffile", "imagecodecs"):  # What they log is also raised as an error.
            logging.getLogger(decoder).addHandler(logging.NullHandler())
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # Any file name can be printed in any locale.
    with nullcontext() if is_fit else stopping_on_signals():
        status = main()
    gc.freeze()  # Makes the exit faster: torch's many objects are not searched for garbage.
    sys.exit(status)


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["fit"]:
        return _fit(words[1:])
    arguments = build_parser().parse_args(words or ["--help"])
    if arguments.command == "demo":
        from torch_blindinpaint.cli.demo import demo

        demo(arguments.output, overwrite=arguments.overwrite)
        return 0
    from torch_blindinpaint.cli.restore import restore

    return restore(arguments)


def _fit(words: list[str]) -> int:
    try:
        from torch_blindinpaint.cli.fit import fit
    except ImportError as error:
        advice = 'run pip install ".[train]" in the checkout'
        raise ValueError(f"fit needs the train extra; {advice} ({error})") from error
    fit(words)
    return 0
