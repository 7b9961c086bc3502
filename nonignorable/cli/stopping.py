"""End the command soon after a Ctrl-C, even from inside a library that is not listening."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from nonignorable.support import interrupts, output, parallel

INTERRUPTED = 128 + signal.SIGINT
_GRACE_SECONDS = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"


@contextmanager
def promptly() -> Iterator[None]:
    """After a Ctrl-C the block has a second to unwind, and then the process is ended for it."""
    if not interrupts.on_main_thread():
        yield
        return
    # Python writes each signal's number here at once, whatever the main thread is doing.
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    unwound = threading.Event()
    threading.Thread(target=_stand_by, args=(receiver, unwound), daemon=True).start()
    previous = signal.set_wakeup_fd(sender.fileno())
    try:
        with interrupts.watching():
            try:
                yield
            finally:
                parallel.wait_for_threads()
    finally:
        signal.set_wakeup_fd(previous)
        sender.close()
        unwound.set()


def _stand_by(receiver: socket.socket, unwound: threading.Event) -> None:
    with receiver:
        if bytes([signal.SIGINT]) not in iter(lambda: receiver.recv(1), b""):
            return
    if not unwound.wait(_GRACE_SECONDS):
        output.remove_all()
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), _SHOW_CURSOR)
        os._exit(INTERRUPTED)
