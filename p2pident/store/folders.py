"""The identity in a node's data folder, as `id` and `Identity.load` take it from a search."""

from p2pident._shell import suggested
from p2pident.errors import StorageError
from p2pident.formats.base import Found, TypeUnknown
from p2pident.formats.convert import check_key
from p2pident.formats.roles import Evidence, Role
from p2pident.store import advice, files
from p2pident.store.key_options import Reading
from p2pident.store.search import Extent, Search


def identity_of(search: Search, password_file: str | None = None) -> tuple[Found, str | None]:
    """The key and, unless its place leaves no doubt, a sentence that says which it was and why."""
    key = search.identity()
    if key is None or isinstance(key.outcome, TypeUnknown):
        raise advice.refusal(search, password_file)
    if isinstance(found := key.outcome, StorageError):  # which names its file
        raise found
    with files.naming(key.file):
        if not isinstance(found, Found):
            raise found
        if found.key is not None:
            check_key(found.key, search.reading.key_type, search.reading.validate)
    is_sure = key.evidence in (Evidence.DATA_FOLDER, Evidence.EXPECTED)
    if (
        key.file in search.places
        and found.program
        and (is_sure or not search.with_role(Role.POSSIBLE))
    ):
        return found, None
    where = f"{key.field} in {key.file}" if key.field else key.file
    return found, f"using {where}, because {key.reason}"


def at_known_place(folder: str, reading: Reading) -> Found:
    """For callers that would create a key at this path, and so must not take any that is near."""
    search = Search(folder, reading, Extent.KNOWN_PLACES)
    if not any(map(search.is_at_place, search.candidates)):
        raise StorageError(
            f"{files.shown(folder)} is not a folder where a known program keeps its key",
            f"name the key file itself, which {suggested('find', folder)} looks for",
        )
    return identity_of(search)[0]
