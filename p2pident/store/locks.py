"""One writer at a time for a file, among threads and processes. Raises OSError.

The lock is on the file itself, so it belongs to whoever the file does. An empty file beside it is
locked too. That one is all that the first release looks at, and all there is on Windows or before
the file exists.
"""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from p2pident.store.ownership import UNSUPPORTED

if TYPE_CHECKING:
    from pathlib import Path

TIMEOUT = 60.0
_POLL_INTERVAL = 0.005
_NO_FOLLOW = getattr(os, "O_NOFOLLOW", 0)
_CANNOT_HOLD = (*UNSUPPORTED, errno.ENOENT, errno.EBADF, errno.ENOLCK)


def _timed_out() -> OSError:
    return OSError(errno.EBUSY, f"another process has held it for {TIMEOUT:.0f} s")


def _writable(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def _unlock(descriptor: int) -> None:
    # Closing alone would not, while a forked child has the descriptor.
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)


def _hold_itself(target: Path, held: contextlib.ExitStack) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        with contextlib.ExitStack() as attempt:
            try:
                # NFS locks only what is open for writing.
                mode = "r+b" if _writable(target) else "rb"
                file = attempt.enter_context(open(target, mode, buffering=0))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                attempt.callback(_unlock, file.fileno())
                with open(target, "rb") as named:
                    named.read(1)  # fails on SMB, where a lock keeps readers out too
                    # The last holder may have put a new file under the name.
                    if os.path.sameopenfile(file.fileno(), named.fileno()):
                        held.push(attempt.pop_all())
                        return True
            except BlockingIOError:
                pass
            except OSError as error:
                if error.errno in _CANNOT_HOLD:
                    return False
                raise
        time.sleep(_POLL_INTERVAL)
    raise _timed_out()


def _hold_new(beside: Path, held: contextlib.ExitStack) -> bool:
    """Make a lock file that goes with the lock, so none is left that its owner cannot open."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        descriptor = os.open(beside, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        held.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE):
            raise
        return False

    def remove() -> None:
        with contextlib.suppress(OSError):
            beside.unlink()
        _unlock(descriptor)

    held.callback(remove)
    return True


@contextlib.contextmanager
def hold(target: Path) -> Iterator[None]:
    """The system frees the lock of a process that dies."""
    beside = target.with_name(f".{target.name}.lock")
    with contextlib.ExitStack() as held:
        # A lock file that we may not write, such as root's, must not keep the file's owner out.
        if not _hold_itself(target, held) or (not _hold_new(beside, held) and _writable(beside)):
            import filelock

            # Given a mode, filelock calls chmod, which some file systems lack.
            os.close(os.open(beside, os.O_RDWR | os.O_CREAT | _NO_FOLLOW, 0o600))
            lock = filelock.FileLock(beside)
            try:
                lock.acquire(TIMEOUT, poll_interval=_POLL_INTERVAL)
            except filelock.Timeout:
                raise _timed_out() from None
            held.callback(lock.release)
        yield
