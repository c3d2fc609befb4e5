"""Many keys under one password, in one SQLite file."""

from p2pident.vault.access import Access, AccessIndex, Permission
from p2pident.vault.entry import KeyEntry
from p2pident.vault.unlocked import UnlockedVault
from p2pident.vault.vault import Vault

__all__ = ["Access", "AccessIndex", "KeyEntry", "Permission", "UnlockedVault", "Vault"]
