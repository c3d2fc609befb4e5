import json

from p2pident.skykey import container, store_format
from p2pident.vault import AccessIndex, KeyEntry, user_keys
from tests.fuzz.common import KEYS, QUICK, SKYKEY, TYPED, Target
from tests.support import CHEAP, PASSWORD


def skykey_file(data):
    with TYPED:
        header, rest = data[: container.HEADER_SIZE], data[container.HEADER_SIZE :]
        list(container.decrypt(SKYKEY, header, iter([rest])))
    with TYPED:
        store_format.parse(data)
    store_format.parse(store_format.header(store_format.HEADER_SIZE + len(data)) + data)


def skykey_seeds():
    old = b"\1" + bytes(7) + b"a" + (4).to_bytes(8) + b"\x38" + bytes(7) + bytes(56)
    body = store_format.record(SKYKEY) + store_format.deleted_record(70) + old
    sealed = b"".join(container.encrypt(SKYKEY, iter([b"contents"])))
    return [body, store_format.header(store_format.HEADER_SIZE + len(body)) + body, sealed]


def user_key_seeds():
    keys = [
        (KeyEntry("name", key.public_key, 1, 2, True, {"a": "b", "c": None, "d": "*"}), key)
        for key in KEYS
    ]
    old = {
        "key_id": keys[0][0].key_id,
        "private_key_bytes": list(keys[0][1].to_raw()[:32]),
        "encryption": {"type": "unencrypted"},
        "created_at": 1,
        "database_sigkeys": {"a": "*", "b": {"Delegation": {"path": [], "hint": {}}}},
    }
    texts = [
        user_keys.dump([key], password, CHEAP, QUICK, eidetica)
        for key in keys
        for password in (None, PASSWORD)
        for eidetica in (False, True)
    ]
    return [text.encode() for text in (*texts, json.dumps(old))]


ENTRY = KeyEntry("name", KEYS[0].public_key, 1, sigkeys={"a": None, "b": "*", "c": "phone"})


def auth_settings(data):
    try:
        auth = json.loads(data)
    except (ValueError, RecursionError):
        return
    if isinstance(auth, dict):
        AccessIndex([ENTRY], dict.fromkeys("abc", auth)).available("a")


def auth_seeds():
    def doc(**children):
        return {"Doc": {"children": children}}

    permissions = doc(type={"Text": "Write"}, priority={"Int": 1})
    grant = doc(permissions=permissions, status={"Text": "Active"}, name={"Text": "phone"})
    plain = {"pubkey": ENTRY.key_id, "permissions": {"Admin": 0}, "status": "Active"}
    trees = [
        {"keys": doc(**{ENTRY.key_id: grant}), "global": grant},
        {"phone": {"Text": json.dumps(plain)}},
    ]
    return [
        json.dumps(auth).encode() for auth in ({"phone": plain}, *({"children": t} for t in trees))
    ]


TARGETS = {
    "auth_settings": Target(auth_settings, auth_seeds),
    "skykey_file": Target(skykey_file, skykey_seeds),
    "user_keys": Target(lambda data: user_keys.load(data, PASSWORD, None, QUICK), user_key_seeds),
}
