"""At every public call, an argument of the wrong type works or gets one of our errors."""

import asyncio
import contextlib
import inspect
import itertools
import os
import pathlib
import types
import warnings

import pytest

from p2pident import Identity, KeyType, P2PIdentError, errors, store
from p2pident.adapters import SshAgentSigner
from p2pident.formats import KdfLimits
from p2pident.keys.signer import check_signer
from p2pident.records import Envelope, IpnsRecord, PeerRecord, PubsubMessage
from p2pident.skykey import Skykey, SkykeyManager, encrypt_base_sector, encrypt_file
from p2pident.vault import Permission, Vault
from tests import public_api
from tests.ids.test_admission import PyLibp2pId
from tests.support import CHEAP, id_of, key_of

PACKAGES = ["", ".keys", ".ids", ".store", ".records", ".vault", ".skykey", ".adapters"]
KEY = key_of("ed25519")
PEER, SKYKEY = id_of(KEY), Skykey.generate("one")
SECRET = "a secret in the wrong place"
SLIPS = [None, SECRET, SECRET.encode(), 1000, 2.5, [SECRET], {"a": 1}, pathlib.Path("some path")]
SLIPS += [object(), KeyType.RSA, PEER, str(PEER), PyLibp2pId(), KEY.public_key, KEY, Identity(KEY)]


def public_calls():
    found = {}
    for package, name, value in public_api.names():
        if package.removeprefix("p2pident") not in PACKAGES or name in ("Signer", "KeyType"):
            continue
        if not (inspect.isclass(value) and issubclass(value, BaseException)):
            if name not in public_api.NOT_CONSTRUCTED | {"SkykeyType"}:
                found[name] = value, None
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and callable(getattr(value, member)):
                    found[f"{name}.{member}"] = value, member
    # These two need py-libp2p.
    return {name: call for name, call in found.items() if "py_libp2p" not in name}


CALLS = public_calls()


async def right_arguments(stack):
    """An object of each class, and a value for each parameter: by its name, or by call and name."""
    store.save("key", KEY, password=None)
    await encrypt_file(SKYKEY, "key", "sealed")
    await (manager := SkykeyManager("skykeys")).add(SKYKEY)
    vault = await Vault.create("vault", password=None)
    keys = await stack.enter_async_context(vault.unlock(None))
    entry = await keys.add("one", key_of("p256"))
    await keys.map_sigkey("one", "notes")
    record, addresses = IpnsRecord("/ipns/a"), PeerRecord(PEER)
    objects = [Identity(KEY), KEY, KEY.public_key, PEER, Identity(KEY).node_id, SKYKEY, record]
    objects += [KEY.to_x25519(), manager, vault, keys, addresses, await vault.access_index({})]
    objects.append(message := PubsubMessage("notes", b"hi"))
    if "SSH_AUTH_SOCK" in os.environ:
        objects.append(SshAgentSigner())
    values = {
        **dict.fromkeys(["password", "new_password"]),
        **dict.fromkeys(["message", "derivation", "payload", "payload_type", "data"], b"hi"),
        **dict.fromkeys(["chunk", "piece", "priority", "created_at"], 1),
        **dict.fromkeys(["public_key", "peer"], KEY.public_key),
        **dict.fromkeys(["key", "signer"], KEY),
        **dict.fromkeys(["raw", "digest"], KEY.public_key.to_raw()),
        **dict.fromkeys(["path", "source"], "key"),
        **dict.fromkeys(["name", "sigkey"], "one"),
        **dict.fromkeys(["database", "domain", "new_name", "topic"], "notes"),
        "signature": KEY.sign(b"hi"),
        "key_type": KeyType.ED25519,
        "cost": CHEAP,
        "peer_id": PEER,
        "multihash": bytes(PEER),
        "text": str(PEER),
        "other": objects[4],
        "destination": "new",
        "keys": [SKYKEY],
        "auth_settings": {},
        "value": "/ipns/a",
        "type": SKYKEY.type,
        "entropy": bytes(56),
        "uri": SKYKEY.to_uri(),
        "key_id": SKYKEY.id,
        "sector": encrypt_base_sector(SKYKEY, bytes(99))[0],
        "kind": "write",
        "permission": Permission.read(),
        "sealed": b"",
        "format": "p2pident",
        "PublicKey.from_protobuf data": KEY.public_key.to_protobuf(),
        "Envelope.open data": Envelope.seal(KEY, "notes", b"a", b"hi"),
        "PeerRecord.open data": addresses.seal(KEY),
        "PubsubMessage.open data": message.seal(KEY),
        "IpnsRecord.open data": record.seal(KEY),
        "IpnsRecord.open name": PEER,
        "X25519PrivateKey.exchange peer": KEY.public_key.to_x25519(),
        "NodeId.from_public_key derivation": "spec",
        "UnlockedVault.import_key data": KEY.to_protobuf(),
        "UnlockedVault.import_key format": None,
        "UnlockedVault.add key_type": None,
        "UnlockedVault.import_user_keys text": await keys.export_user_keys(password=None),
        "Vault.open path": "vault",
        "Access key": entry,
        "decrypt_file source": "sealed",
    }
    for call in ("encrypt_file", "encrypt_base_sector", "SkykeyManager.add"):
        values[f"{call} key"] = Skykey.generate("two")
    for call in ("save", "Identity.save", "Vault.create"):
        values[f"{call} path"] = "new"
    for call in ("UnlockedVault.add", "UnlockedVault.import_key", "SkykeyManager.create"):
        values[f"{call} name"] = "two"
    return objects, values


async def finish(result):
    if inspect.isawaitable(result):
        await result
    elif hasattr(result, "__aenter__"):
        async with result:
            pass


async def bare_errors(name):
    owner, member = CALLS[name]
    async with contextlib.AsyncExitStack() as stack:
        objects, values = await right_arguments(stack)
        holder = next((each for each in objects if member and isinstance(each, owner)), owner)
        function = getattr(holder, member) if member else owner
        parameters = inspect.signature(function).parameters
        right = {
            each: values[key]
            for each, parameter in parameters.items()
            if (key := f"{name} {each}") in values
            or (key := each) in values
            or parameter.default is parameter.empty
        }
        files = {path: path.read_bytes() for path in pathlib.Path().iterdir()}
        found = []
        for parameter, slip in itertools.product(parameters, SLIPS):
            try:
                await finish(function(**right | {parameter: slip}))
            except P2PIdentError as error:
                if isinstance(error, errors.InvalidArgument) and not error.remedy:
                    found.append(f"{parameter}={type(slip).__name__}: no remedy")
                continue
            except Exception as error:
                found.append(f"{parameter}={type(slip).__name__}: {error!r}")
            for path in pathlib.Path().iterdir():
                path.write_bytes(files[path]) if path in files else path.unlink()
            if name.endswith("change_password") and "Unlocked" in name:
                function = (
                    await stack.enter_async_context(objects[9].unlock(None))
                ).change_password
        return found


@pytest.mark.parametrize("name", CALLS)
def test_every_public_call(name, tmp_path, monkeypatch, request):
    (folder := tmp_path / "files").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if name.startswith("SshAgentSigner"):
        request.getfixturevalue("agent").add(KEY)
    with warnings.catch_warnings(action="ignore"):
        assert asyncio.run(bare_errors(name)) == []


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: type(PEER)(str(PEER)), r"PeerId\.parse\("),
        (lambda: KEY.sign("hi"), r"sign\(text\.encode\(\)\)"),
        (lambda: Identity(KEY).sign("hi"), r"sign\(message=message\.encode\(\)\)"),
        (lambda: KEY.public_key.verify("hi", bytes(64)), r"verify\(text\.encode\(\), signature\)"),
        (lambda: KEY.public_key.verify(b"hi", "00" * 64), r"bytes\.fromhex"),
        (lambda: IpnsRecord("/ipns/a").seal(KEY.public_key), "got Public.* pass Signer"),
        (lambda: PeerRecord.open(PeerRecord(PEER).seal(KEY), allowed_types=1), "a list of KeyType"),
        (lambda: store.save(5, KEY, password=None), "`path=`; pass str or PathLike"),
    ],
)
def test_the_error_shows_the_right_call(call, remedy):
    with pytest.raises(errors.InvalidArgument, match=remedy) as caught:
        call()
    assert isinstance(caught.value, TypeError)


def test_what_cannot_sign():
    check_signer(KEY)
    for value in ("node.key", PEER, KEY.public_key, Identity):
        with pytest.raises(errors.InvalidArgument, match="pass an Identity"):
            check_signer(value)


def test_a_fault_in_the_callers_own_code_is_left_alone():
    signer = types.SimpleNamespace(public_key=KEY.public_key, sign=lambda message: message + "!")
    with pytest.raises(TypeError, match="concat"):
        IpnsRecord("/ipns/a").seal(signer)


@pytest.mark.parametrize(
    "peer", [PEER, str(PEER), PyLibp2pId(), Identity(KEY)], ids=lambda p: type(p).__name__
)
def test_a_shared_secret_with_whatever_names_the_peer(peer):
    ours = Identity(type(KEY).generate())
    assert ours.shared_secret(peer) == Identity(KEY).shared_secret(ours.public_key)
    with pytest.raises(errors.UnsupportedKey, match="is a hash"):
        ours.shared_secret(id_of(key_of("rsa")))


@pytest.mark.parametrize("value", ["1", None])
def test_a_limit_that_is_no_number_is_refused_before_it_is_used(value):
    with pytest.raises(errors.InvalidArgument, match="not a number"):
        KdfLimits(memory_kib=value)
