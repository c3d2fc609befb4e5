"""Every kind of write, with how to prepare for it and how to read what it left."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import NamedTuple

from p2pident import errors, store
from p2pident.skykey import Skykey, SkykeyManager, decrypt_file, encrypt_file
from p2pident.vault import Vault
from tests.support import CHEAP, SAMPLES, id_of, key_of

SKYKEY = Skykey.generate("file key")
PLAIN = SAMPLES / "v1.key"


def save_key(path, kind="ed25519", **options):
    store.save(path, key_of(kind), password="old", cost=CHEAP, **options)


def key_state(path):
    for password in ("old", "new"):
        with contextlib.suppress(errors.WrongPassword):
            return password, id_of(store.load(path, password=password))
    raise AssertionError("no password opens the key")


def add_skykeys(path, names=("one", "two")):
    for name in names:
        asyncio.run(SkykeyManager(path).create(name))


def skykey_state(path):
    return [key.name for key in asyncio.run(SkykeyManager(path).list_keys())]


def sealed_state(path):
    asyncio.run(decrypt_file(SKYKEY, path, opened := path.with_name("opened"), overwrite=True))
    return opened.read_bytes()


def create_vault(path):
    asyncio.run(Vault.create(path, password="old", cost=CHEAP))


def in_vault(path, action, password="old"):
    async def run():
        async with (await Vault.open(path)).unlock(password) as keys:
            return await action(keys)

    return asyncio.run(run())


def fill_vault(path):
    create_vault(path)
    in_vault(path, lambda keys: keys.add("one", key_of("ed25519")))


def change_vault_password(path, old="old", new="new"):
    in_vault(path, lambda keys: keys.change_password(password=old, new_password=new), old)


def back_up_vault(path):
    asyncio.run(asyncio.run(Vault.open(path.with_name("original"))).backup(path))


def vault_state(path):
    async def opened(keys):
        return [(entry.name, id_of(key)) for entry, key in keys._session.read_all()]

    for password in ("old", "new"):
        with contextlib.suppress(errors.WrongPassword):
            return password, in_vault(path, opened, password)
    raise AssertionError("no password opens the vault")


class Write(NamedTuple):
    prepare: Callable
    act: Callable
    read: Callable

    def state(self, path):
        return self.read(path) if path.exists() else None


def nothing(path):
    pass


CREATIONS = {
    "create a key": Write(nothing, save_key, key_state),
    "create a Skykey store": Write(nothing, lambda p: add_skykeys(p, ["one"]), skykey_state),
    "encrypt a file": Write(
        nothing, lambda p: asyncio.run(encrypt_file(SKYKEY, PLAIN, p)), sealed_state
    ),
    "create a vault": Write(nothing, create_vault, vault_state),
    "back up a vault": Write(
        lambda p: fill_vault(p.with_name("original")), back_up_vault, vault_state
    ),
}
CHANGES = {
    "replace a key": Write(save_key, lambda p: save_key(p, "p256", overwrite=True), key_state),
    "change a key's password": Write(
        save_key, lambda p: store.change_password(p, password="old", new_password="new"), key_state
    ),
    "add a Skykey": Write(add_skykeys, lambda p: add_skykeys(p, ["three"]), skykey_state),
    "delete a Skykey": Write(
        add_skykeys, lambda p: asyncio.run(SkykeyManager(p).delete("one")), skykey_state
    ),
    "add to a vault": Write(
        fill_vault, lambda p: in_vault(p, lambda keys: keys.add("two", key_of("p256"))), vault_state
    ),
    "change a vault's password": Write(fill_vault, change_vault_password, vault_state),
}
WRITES = CREATIONS | CHANGES
