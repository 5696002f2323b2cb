"""Keep Ctrl-C from being lost while LLVM runs.

LLVM calls back into Python through ctypes, which prints and discards whatever a signal's handler
raises there.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_REQUESTS_TO_STOP = [x for x in signal.Signals if x.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Run the Python handlers of requests to stop after the block, and not inside it."""
    arrived: list[int] = []
    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():  # No other runs a handler.
                for number in _REQUESTS_TO_STOP:
                    if callable(handler := signal.getsignal(number)):
                        handlers.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, _: arrived.append(number))
            yield
    finally:
        for request in arrived:
            signal.raise_signal(request)
