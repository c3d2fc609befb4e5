"""Skynet's symmetric keys: their store, their ciphers, and file encryption under them."""

from p2pident.skykey.base_sector import decrypt_base_sector, encrypt_base_sector
from p2pident.skykey.files import decrypt_file, encrypt_file
from p2pident.skykey.key import Skykey, SkykeyType
from p2pident.skykey.manager import SkykeyManager

__all__ = [
    "Skykey",
    "SkykeyManager",
    "SkykeyType",
    "decrypt_base_sector",
    "decrypt_file",
    "encrypt_base_sector",
    "encrypt_file",
]
