"""Reading with a bound, and writing so that a crash leaves the old file or the new one."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import re
import stat
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO

from p2pident._shell import as_argument, command
from p2pident.errors import (
    AlreadyExists,
    InvalidArgument,
    LimitExceeded,
    NotFound,
    P2PIdentError,
    SecurityWarning,
    StorageError,
)
from p2pident.store import locks, ownership, paths
from p2pident.store.paths import StrPath as StrPath

if TYPE_CHECKING:
    from pathlib import Path

SECRET_MODE, PUBLIC_MODE, _FOLDER_MODE = 0o600, 0o644, 0o700
# An action for messages: whoever changed a password must know that the new one is in force.
CONFIRM = "confirm that the disk holds the newly written"
_PIECE_SIZE = 1024 * 1024

MORE_DESCRIPTORS = "close some files or connections, or raise the limit with `ulimit -n`"
_REMEDIES = {
    errno.EMFILE: MORE_DESCRIPTORS,
    errno.ENFILE: MORE_DESCRIPTORS,
    errno.EACCES: "check its owner and permissions",
    errno.EPERM: "check its owner and permissions",
    errno.ENOSPC: "free some space",
    errno.EDQUOT: "free some space",
    errno.EFBIG: "free some space, or raise the file size limit",
    errno.EROFS: "use a writable place",
    errno.EBUSY: "end what is using it, or try again",
    errno.EISDIR: "name a file, not a folder",
}
_KEY_LIKE = re.compile(r"[\w+/=:-]{40,}(\?name=.*)?|.*(-----BEGIN|[{\n]).*", re.DOTALL)


def _as_path(path: StrPath) -> Path:
    from pathlib import Path  # slow to import, and reading a key does without it

    return Path(path)


def has_folder(name: str) -> bool:
    """Whether it starts with a folder that exists. The root does not count: base64 has slashes."""
    folder = os.path.dirname(name)
    return bool(folder.strip("/")) and os.path.isdir(folder)


def shown(path: StrPath) -> str:
    """The path for a message, unless it may be a key that was passed in place of one."""
    name = os.fspath(path)
    if _KEY_LIKE.fullmatch(name) and not os.path.lexists(name) and not has_folder(name):
        return "the given path (not shown, as it looks like a key)"
    return name


@contextlib.contextmanager
def os_errors(action: str, path: StrPath) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        if b"\0" in os.fsencode(path):
            raise ValueError
    except ValueError:
        raise InvalidArgument(
            "the path holds a NUL or another character that no file name can", "check the path"
        ) from None
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOENT and os.path.islink(path):
            raise StorageError(
                f"{shown(path)} is a dangling link to {os.readlink(path)}",
                "mount or restore its target",
            ) from None
        if error.errno == errno.ENOENT and action == "read":
            raise NotFound(f"{shown(path)} does not exist", "check the path") from None
        remedy = _REMEDIES.get(error.errno or 0, "check the path and the disk")
        raise StorageError(f"cannot {action} {shown(path)}: {error.strerror}", remedy) from None


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Say which file an error from the I/O-free layers is about."""
    try:
        yield
    except P2PIdentError as error:
        error.cause, error.args = f"{shown(path)}: {error.cause}", (f"{shown(path)}: {error}",)
        raise


def exists(path: StrPath) -> bool:
    """Whether anything has the name. Unlike os.path.lexists, it raises where it cannot tell."""
    with os_errors("look for", path):
        try:
            os.lstat(path)
        except FileNotFoundError:
            return False
    return True


def absolute(path: StrPath) -> Path:
    with os_errors("look for", path):
        return _as_path(paths.expand(path)).absolute()


def read_bounded(file: BinaryIO, limit: int, name: StrPath) -> bytes:
    # In pieces, since read() sets aside all that it is asked for.
    pieces, size = [], 0
    while piece := file.read(min(limit + 1 - size, _PIECE_SIZE)):
        pieces.append(piece)
        size += len(piece)
    if size > limit:
        raise LimitExceeded(
            f"{shown(name)} is past the limit of {limit >> 20} MiB",
            "check that it is the right file",
        )
    return b"".join(pieces)


def read_file(path: StrPath, limit: int) -> bytes:
    with os_errors("read", path), open(path, "rb") as file:
        return read_bounded(file, limit, path)


def is_open_to_all(path: StrPath) -> bool:
    with os_errors("read", path):
        return bool(os.stat(path).st_mode & 0o006)


def _is_systemd_credential(path: StrPath) -> bool:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return bool(folder and os.path.samefile(folder, _as_path(os.path.realpath(path)).parent))


def warn_if_exposed(path: StrPath) -> None:
    # Only a warning: container runtimes mount secrets readable by all.
    with contextlib.suppress(OSError):
        mode = os.stat(path).st_mode
        if sys.platform == "win32" or not (stat.S_ISREG(mode) and mode & 0o066):
            return
        # systemd lets the service's user in by an ACL, which shows as the group's right to read.
        with contextlib.suppress(OSError):
            if mode & 0o066 == 0o040 and _is_systemd_credential(path):
                return
        remedy = f"run `{command('chmod', '600', as_argument(os.fspath(path)))}`"
        if os.statvfs(path).f_flag & os.ST_RDONLY:
            remedy = "it is mounted read-only, so give it mode 0400 where the mount is set up"
        warnings.warn(
            f"other users can {'read' if mode & 0o044 else 'write'} {shown(path)} "
            f"(mode {stat.S_IMODE(mode):04o}); {remedy}",
            SecurityWarning,
            stacklevel=2,
        )


def _sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, nor can we one that is write-only.
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":  # whose fsync stops at the drive's cache
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def _make_folders(folder: Path) -> None:
    # os.makedirs gives its mode to the last folder only.
    if not os.path.lexists(folder):
        _make_folders(folder.parent)
        with contextlib.suppress(FileExistsError):
            folder.mkdir(_FOLDER_MODE)
        _sync_folder(folder.parent)


def check_regular(path: StrPath) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise StorageError(f"{shown(path)} is not a regular file", "name one that is")


@contextlib.contextmanager
def locked(path: StrPath) -> Iterator[None]:
    """Exclude other threads and processes that change this file. Replace it only as a last step."""
    check_regular(path)
    with os_errors("lock", path):
        target = _as_path(os.path.realpath(path))
        _make_folders(target.parent)
        with locks.hold(target):
            yield


def already_exists(path: StrPath) -> AlreadyExists:
    return AlreadyExists(
        f"{shown(path)} exists and was left as it is",
        "choose another name, or pass `overwrite=True` where that is offered",
    )


def _publish_new(temporary: Path, target: Path) -> None:
    """Give the file its name only if nothing has it: a link fails where a rename would replace."""
    try:
        os.link(temporary, target)
    except OSError as error:
        # FAT and exFAT have no links, which Windows reports as EINVAL.
        if not os.path.lexists(target) and error.errno in (*ownership.UNSUPPORTED, errno.EINVAL):
            with locked(target.with_name(f"{target.name}.new")):
                if not os.path.lexists(target):
                    os.rename(temporary, target)
                    return
        if not os.path.lexists(target):
            raise
        _sync_folder(target.parent)  # the winner may die before it does, and we rely on its file
        raise already_exists(target) from None


def _replace(temporary: Path, target: Path) -> None:
    try:
        os.replace(temporary, target)
    except OSError as error:
        # We have just made a file in this folder, so its permissions are not the cause.
        if error.errno == errno.EACCES:
            raise StorageError(
                f"cannot replace {shown(target)}: another program has it open, or it is read-only",
                "close that program, which may be the node, or clear the read-only mark",
            ) from None
        if error.errno not in (errno.EBUSY, errno.EXDEV):
            raise
        raise StorageError(
            f"cannot replace {shown(target)}: it is a mount point, as a single file that is "
            "mounted into a container is",
            "mount its folder instead, or make the change outside the container",
        ) from None


def _in_any_case(name: str) -> str:
    """One spelling for all the names that Windows or macOS take for the same file."""
    return unicodedata.normalize("NFC", name.casefold())


def _staging_prefix(name: str) -> str:
    # A hash, since the name itself may be as long as the file system allows.
    return f".p2pident-{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}-"


@contextlib.contextmanager
def staged(
    path: StrPath, *, mode: int | None = SECRET_MODE, replace: bool = False
) -> Iterator[BinaryIO]:
    """A hidden file that takes the name `path`, whole and synced, only if the block succeeds.

    It keeps the owner and group of a file that it replaces, and for `mode=None` all its access.
    `replace` is for a new version of what was just read. Outputs go through `overwrite.py`.
    """
    if exists(path) and not replace:
        raise already_exists(path)
    with os_errors("write", path):
        # Replacing goes through a link to its target; creating never follows one.
        target = _as_path(os.path.realpath(path) if replace else path)
        check_regular(target)
        prefix = _staging_prefix(_in_any_case(target.name))
        temporary = target.with_name(f"{prefix}{os.urandom(8).hex()}.tmp")
        _make_folders(target.parent)
        try:
            with open(temporary, "xb", opener=lambda n, f: os.open(n, f, SECRET_MODE)) as file:
                replaced = target if replace and target.exists() else None
                ownership.set_access(file.fileno(), mode, replaced)
                yield file
                sync(file)
            if replace:
                _replace(temporary, target)
            else:
                _publish_new(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
    with os_errors(CONFIRM, path):
        _sync_folder(target.parent)


def write_file(
    path: StrPath, data: bytes, *, mode: int | None = SECRET_MODE, replace: bool = False
) -> None:
    with staged(path, mode=mode, replace=replace) as file:
        file.write(data)


def remove_leftovers(path: StrPath) -> None:
    """Delete what killed writers of this file staged: it may hold a secret meant to be gone."""
    with os_errors("write", path):
        target = _as_path(os.path.realpath(path))
        # Releases before 0.4 staged a file under its name as it was typed.
        for name in {_in_any_case(target.name), target.name}:
            for leftover in target.parent.glob(f"{_staging_prefix(name)}*.tmp"):
                with contextlib.suppress(OSError):
                    leftover.unlink()
