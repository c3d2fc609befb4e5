"""A store of Skykeys, in the file that Skynet and Uplo keep them in."""

import contextlib
from collections.abc import Callable

from p2pident._arguments import explains_wrong_types
from p2pident._threads import run_io
from p2pident._wire import multibase
from p2pident._wire.text import trim
from p2pident.errors import AlreadyExists, InvalidId, LimitExceeded, NotFound
from p2pident.skykey import store_format
from p2pident.skykey.key import Skykey, SkykeyType
from p2pident.skykey.store_format import HEADER_SIZE, Record
from p2pident.store import files
from p2pident.store.files import StrPath

MAX_STORE_SIZE = 16 * 1024 * 1024


def _named(name: str) -> Callable[[Skykey], bool]:
    return lambda key: key.name == name


def _with_id(key_id: str) -> Callable[[Skykey], bool]:
    try:
        wanted = multibase.decode_base64(trim(key_id))
    except ValueError:
        raise InvalidId("not a Skykey ID", "it is 24 characters of base64") from None
    return lambda key: key._id == wanted


@explains_wrong_types
class SkykeyManager:
    """The Skykeys in one file, which holds them unencrypted.

    Each call reads the file afresh, so processes may share it. Any may raise NotFound,
    StorageError, UnknownFormat or DamagedData.

    Args:
        path: The file. The first key creates it.
    """

    def __init__(self, path: StrPath) -> None:
        self._path = files.absolute(path)

    def _read(self) -> tuple[list[Record], bytes]:
        # No lock: the header counts only bytes that are whole, and a deletion swaps the file.
        data = files.read_file(self._path, MAX_STORE_SIZE)
        with files.naming(self._path):
            parsed = store_format.parse(data)
        files.warn_if_exposed(self._path)
        return parsed

    def _find(self, records: list[Record], wanted: Callable[[Skykey], bool]) -> Record:
        for record in records:
            if wanted(record.key):
                return record
        raise NotFound(f"{self._path} has no Skykey of that name or ID", "list its keys")

    def _add(self, key: Skykey) -> None:
        record = store_format.record(key)
        with contextlib.suppress(AlreadyExists):
            files.write_file(self._path, store_format.header(HEADER_SIZE + len(record)) + record)
            return
        self._read()  # a dangling link fails before it gets a folder and a lock file
        with files.locked(self._path):
            records, data = self._read()
            for other, _, _ in records:
                if other.name == key.name or other._id == key._id:
                    clash = "ID" if other._id == key._id else "name"
                    raise AlreadyExists(
                        f"the store has a Skykey of that {clash}, {other.name!r}",
                        "use that one, or add another key under another name",
                    )
            self._append(len(data), record)

    def _append(self, length: int, record: bytes) -> None:
        if length + len(record) > MAX_STORE_SIZE:
            raise LimitExceeded("the Skykey store is at its limit of 16 MiB", "start another")
        with files.os_errors("write", self._path), open(self._path, "r+b") as file:
            if not file.read(1):  # an empty file needs its header before anything else
                file.write(store_format.header(length))
            file.seek(length)
            file.write(record)
            file.truncate()
            files.sync(file)
            # Only now does the key count, so a crash before this leaves a tail that is ignored.
            # Unbuffered, or a write that failed would be tried again on closing.
            file.raw.seek(0)
            file.raw.write(store_format.header(length + len(record)))
            with files.os_errors(files.CONFIRM, self._path):
                files.sync(file)

    def _delete(self, wanted: Callable[[Skykey], bool]) -> None:
        self._read()  # a wrong path fails before it gets a lock file
        with files.locked(self._path):
            records, data = self._read()
            _, start, end = self._find(records, wanted)
            body = data[HEADER_SIZE:start] + store_format.deleted_record(end - start) + data[end:]
            # The bytes that Uplo writes in place, where a torn write would cost every later key.
            files.remove_leftovers(self._path)
            files.write_file(
                self._path, store_format.header(len(data)) + body, mode=None, replace=True
            )

    async def create(self, name: str, type: SkykeyType = SkykeyType.PRIVATE_ID) -> Skykey:
        """Generate and add a key.

        Args:
            name: At most 128 bytes.
            type: Whether files show which key they are under.

        Returns:
            The key.

        Raises:
            AlreadyExists: The name is taken.
        """
        key = Skykey.generate(name, type)
        await self.add(key)
        return key

    async def add(self, key: Skykey) -> None:
        """Add a key. It is on disk when this returns.

        Args:
            key: The key.

        Raises:
            AlreadyExists: Its name or its ID is taken.
        """
        await run_io(self._add, key)

    async def list_keys(self) -> list[Skykey]:
        """List the keys.

        Returns:
            Every key, oldest first.

        Raises:
            NotFound: There is no store at that path.
            DamagedData: The store does not parse.
            StorageError: The file could not be read.
        """
        return await run_io(lambda: [record.key for record in self._read()[0]])

    async def get(self, name: str) -> Skykey:
        """Find a key by its name.

        Args:
            name: The key's name.

        Returns:
            The key.
        """
        return await run_io(lambda: self._find(self._read()[0], _named(name)).key)

    async def get_by_id(self, key_id: str) -> Skykey:
        """Find a key by its ID.

        Args:
            key_id: The key's `id`.

        Returns:
            The key.
        """
        return await run_io(lambda: self._find(self._read()[0], _with_id(key_id)).key)

    async def delete(self, name: str) -> None:
        """Erase a key for good. What it encrypted can no longer be read.

        Args:
            name: The key's name.
        """
        await run_io(self._delete, _named(name))

    async def delete_by_id(self, key_id: str) -> None:
        """As `delete`, by the key's ID.

        Args:
            key_id: The key's `id`.
        """
        await run_io(self._delete, _with_id(key_id))

    def __repr__(self) -> str:
        return f"<SkykeyManager {self._path}>"
