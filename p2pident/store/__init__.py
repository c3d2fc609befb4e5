"""Key files: the blocking forms of Identity's file operations, for threads and scripts."""

from typing import TYPE_CHECKING

from p2pident import _deferred

__all__ = ["change_password", "load", "load_or_create", "save"]

if TYPE_CHECKING:
    from p2pident.store.key_file import change_password, load_or_create, save
    from p2pident.store.reading import load
else:
    __getattr__ = _deferred.exports(
        __name__, dict.fromkeys(__all__, "key_file") | {"load": "reading"}
    )
