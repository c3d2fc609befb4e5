import io

from p2pident.skykey import container, store_format
from p2pident.vault import KeyEntry, user_keys
from tests.fuzz.common import KEYS, QUICK, SKYKEY, TYPED, Target
from tests.support import CHEAP, PASSWORD


def skykey_file(data):
    with TYPED:
        list(container.decrypt(SKYKEY, io.BytesIO(data).read))
    with TYPED:
        store_format.parse(data)
    store_format.parse(store_format.header(store_format.HEADER_SIZE + len(data)) + data)


def skykey_seeds():
    old = b"\1" + bytes(7) + b"a" + (4).to_bytes(8) + b"\x38" + bytes(7) + bytes(56)
    body = store_format.record(SKYKEY) + store_format.deleted_record(70) + old
    sealed = b"".join(container.encrypt(SKYKEY, io.BytesIO(b"contents").read))
    return [body, store_format.header(store_format.HEADER_SIZE + len(body)) + body, sealed]


def user_key_seeds():
    keys = [
        (KeyEntry("name", key.public_key, 1, 2, True, {"a": "b", "c": None}), key) for key in KEYS
    ]
    return [
        user_keys.dump([k], word, CHEAP, QUICK).encode() for k in keys for word in (None, PASSWORD)
    ]


TARGETS = {
    "skykey_file": Target(skykey_file, skykey_seeds),
    "user_keys": Target(lambda data: user_keys.load(data, PASSWORD, None, QUICK), user_key_seeds),
}
