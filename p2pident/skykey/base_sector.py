"""A skyfile's base sector: encrypted whole, and then marked with what a reader needs."""

from collections.abc import Iterable

from p2pident._arguments import explains_wrong_types
from p2pident.errors import InvalidArgument
from p2pident.keys.secret import as_bytes
from p2pident.skykey.key import Skykey, find_file_key

XCHACHA20 = (4).to_bytes(8)
_LAYOUT_SIZE = 99
_CIPHER_TYPE, _IDENTIFIER, _NONCE = slice(27, 35), slice(35, 51), slice(51, 75)
_CIPHER_TYPE_AND_KEY_DATA = slice(27, _LAYOUT_SIZE)


def _crypt(file_key: Skykey, sector: bytes) -> bytearray:
    result = bytearray(file_key.base_sector_key().apply_cipher(sector))
    result[0] = sector[0]  # the version stays readable
    return result


def _checked(sector: bytes) -> bytes:
    if len(sector := as_bytes(sector)) < _LAYOUT_SIZE:
        raise InvalidArgument(f"a base sector has at least {_LAYOUT_SIZE} bytes", "pass it whole")
    return sector


@explains_wrong_types
def encrypt_base_sector(
    key: Skykey, sector: bytes, *, nonce: bytes | None = None
) -> tuple[bytes, Skykey]:
    """Encrypt the first sector of a Skynet file.

    Args:
        key: The Skykey.
        sector: The whole sector.
        nonce: Reproduces an existing file. Never give two different files the same one.

    Returns:
        The encrypted sector, and the file key to derive the fanout key from.
    """
    file_key = key.file_key(nonce)
    result = _crypt(file_key, _checked(sector))
    result[_CIPHER_TYPE] = XCHACHA20
    result[_IDENTIFIER] = file_key.file_identifier()
    result[_NONCE] = file_key.nonce
    return bytes(result), file_key


@explains_wrong_types
def decrypt_base_sector(keys: Skykey | Iterable[Skykey], sector: bytes) -> tuple[bytes, Skykey]:
    """Decrypt the first sector of a Skynet file. Nothing shows whether it was altered.

    Args:
        keys: The Skykeys to try.
        sector: The whole sector.

    Returns:
        The sector and its file key. The cipher type and key data stay as stored, as in Skynet.

    Raises:
        NotFound: None of the keys is this file's.
    """
    sector = _checked(sector)
    if sector[_CIPHER_TYPE] != XCHACHA20:
        raise InvalidArgument("the base sector is not encrypted with a Skykey", "use it as it is")
    file_key = find_file_key(keys, sector[_IDENTIFIER], sector[_NONCE])
    result = _crypt(file_key, sector)
    result[_CIPHER_TYPE_AND_KEY_DATA] = sector[_CIPHER_TYPE_AND_KEY_DATA]
    return bytes(result), file_key
