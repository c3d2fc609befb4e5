"""Key files: the blocking forms of Identity's file operations, for threads and scripts."""

from p2pident.store.key_file import change_password, load_or_create, save
from p2pident.store.reading import load

__all__ = ["change_password", "load", "load_or_create", "save"]
