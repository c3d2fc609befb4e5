"""Who may read a new file. It is set by descriptor, since root may be in a user's folder."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

UNSUPPORTED = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)
_ACL = "system.posix_acl_access"


@contextlib.contextmanager
def _if_possible() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # EINVAL is for an owner that a container has no number for.
        if error.errno not in (*UNSUPPORTED, errno.EINVAL):
            raise


def _has_acl(file: Path | int) -> bool:
    if sys.platform == "linux":
        with _if_possible():
            return _ACL in os.listxattr(file)
    return False


def _set_acl(descriptor: int, source: Path | None) -> None:
    """Give the file the ACL of `source`, or none, in place of its folder's default ACL."""
    if sys.platform != "linux":
        return
    # With an ACL, a mode's group bits are its mask: alone they would let the whole group in.
    if source and _has_acl(source):
        os.setxattr(descriptor, _ACL, os.getxattr(source, _ACL))
    elif _has_acl(descriptor):
        os.removexattr(descriptor, _ACL)


def set_access(descriptor: int, mode: int | None, replaced: Path | None) -> None:
    """Give a new file `mode`, and the owner and group of the file that it replaces.

    For None it takes that file's mode and ACL, and raises OSError rather than lock a reader out.
    """
    if sys.platform == "win32":
        return
    old = os.stat(replaced or descriptor)
    with _if_possible():
        os.fchown(descriptor, -1, old.st_gid)
    if mode is None or not mode & stat.S_IROTH:  # what everyone may read can keep a default ACL
        _set_acl(descriptor, replaced if mode is None else None)
    with _if_possible():
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode) if mode is None else mode)
    with _if_possible():
        os.fchown(descriptor, old.st_uid, -1)
    new = os.fstat(descriptor)
    if mode is None and (
        old.st_uid not in (new.st_uid, 0)
        or (old.st_gid != new.st_gid and old.st_mode >> 3 & ~old.st_mode & 0o6)
        or old.st_mode & ~new.st_mode & 0o044
    ):
        raise OSError(errno.EPERM, "its owner, group and mode could not be kept")
