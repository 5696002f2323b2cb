"""Stop the program cleanly on Ctrl-C, on `kill`, or when its terminal closes."""

import _thread
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

_REQUESTS_TO_STOP = [x for x in signal.Signals if x.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_SECONDS_BETWEEN_TRIES = 0.5


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise `KeyboardInterrupt` in the block on any request to stop, and ignore them afterwards.

    A signal that the parent ignores, as `nohup` does, stays ignored.
    """
    heeded = [x for x in _REQUESTS_TO_STOP if signal.getsignal(x) != signal.SIG_IGN]
    for number in heeded:
        signal.signal(number, _stop)
    try:
        yield
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_IGN)


def _stop(number: int, _: object) -> None:
    # Python discards what is raised in a finaliser or a C callback, so the request is repeated.
    again = Timer(_SECONDS_BETWEEN_TRIES, _thread.interrupt_main, [number])
    again.daemon = True
    again.start()
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    if error is None:  # Otherwise an earlier request is still cleaning up, and must finish.
        raise KeyboardInterrupt
