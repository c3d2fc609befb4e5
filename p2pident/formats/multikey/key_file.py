"""A Multikey as a key file: one signing key, among any number of other entries."""

import itertools

from p2pident._sealing import KdfLimits, Password
from p2pident.errors import DamagedData, LimitExceeded, UnknownFormat
from p2pident.formats.base import Found, Key, Options, only_identity
from p2pident.formats.multikey import cipher
from p2pident.formats.multikey.entry import SIGILS, Dialect, Multikey
from p2pident.formats.source import Source
from p2pident.keys import PrivateKey, multicodec

_MAX_ENTRIES = 1024


def _found(entry: Multikey) -> Found:
    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        return multicodec.decode_private(entry.codec, entry._decrypt(password, limits)._data())

    comment = entry.comment or None
    if entry.encrypted and entry.codec in multicodec.PRIVATE_CODECS:
        authenticated = cipher.is_authenticated(entry.attributes)
        return Found(entry.dialect, None, unlock, comment, authenticated)
    return Found(entry.dialect, entry.to_key(), None, comment)


def read(source: Source) -> Found | None:
    for blob in source.blobs.values():
        if not blob.startswith(tuple(SIGILS.values())):
            continue
        try:
            entries = list(itertools.islice(Multikey.read_sequence(blob), _MAX_ENTRIES + 1))
        except (DamagedData, UnknownFormat):
            if source.format is None:  # one bare seed in 256 starts with the sigil
                continue
            raise
        if len(entries) > _MAX_ENTRIES:
            raise LimitExceeded(
                f"the file is past the limit of {_MAX_ENTRIES:,} Multikeys",
                "read it with Multikey.read_sequence()",
            )
        codecs = multicodec.PUBLIC_CODECS | multicodec.PRIVATE_CODECS
        if keys := [_found(entry) for entry in entries if entry.codec in codecs]:
            return only_identity(keys)
        first = entries[0]
        return Found(first.dialect, comment=first.comment or None, sealed=first.encrypted)
    return None


def _write(dialect: Dialect, key: Key, options: Options) -> bytes:
    entry = Multikey.from_key(key, options.comment, dialect=dialect)
    return (entry if options.password is None else entry.encrypt(options.password)).to_bytes()


def write_spec(key: Key, options: Options) -> bytes:
    return _write("multikey", key, options)


def write_crate(key: Key, options: Options) -> bytes:
    return _write("multikey-rs", key, options)


def advice(key: Key, with_password: bool) -> str | None:
    if not with_password:
        return None
    return (
        "today's multikey crate cannot decrypt this, as it has dropped the authentication tag, "
        "without which a wrong password gives another key; to hand the key to the crate, "
        "use --to multikey-rs --no-password, and encrypt it there"
    )
