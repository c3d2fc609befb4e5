"""--bits, --curve and --unlock-time."""

import asyncio
import json

import click
import pytest

from p2pident import PublicKey, errors, store
from p2pident._sealing import DEFAULT_COST
from p2pident.cli import choices
from p2pident.cli.app import app
from p2pident.formats.libp2p import node_key
from p2pident.vault import Vault, database, rows
from tests.support import CHEAP, PASSWORD


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        app.main(arguments, standalone_mode=False)
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    for variable in ("P2PIDENT_PASSWORD", "P2PIDENT_NEW_PASSWORD"):
        monkeypatch.setenv(variable, PASSWORD)
    return run


@pytest.mark.parametrize(
    ("options", "curve", "signature_size"),
    [(["--bits", "2056"], None, 257), (["--type", "ecdsa", "--curve", "p-384"], "P-384", None)],
)
def test_init_makes_that_key_and_then_insists_on_it(run, options, curve, signature_size):
    init = ("init", "key", "--no-password")
    assert run(*init, *options) == run(*init, *options)
    key = store.load("key")
    assert key.public_key.curve == curve
    assert signature_size in (None, len(key.sign(b"")))
    for other in (["--bits", "3072"], ["--curve", "P-521"]):
        with pytest.raises(errors.InvalidKey, match="leave out --bits"):
            run(*init, *other)


def test_vault_add(run):
    asyncio.run(Vault.create("keys", password=PASSWORD, cost=CHEAP))
    run("vault", "add", "keys", "one", "--curve", "P-521")
    (entry,) = json.loads(run("vault", "list", "keys", "--json"))
    assert PublicKey.from_protobuf(bytes.fromhex(entry["public_key"])).curve == "P-521"


@pytest.mark.parametrize(
    "options",
    [
        "--bits 1024",
        "--bits 2049",
        "--bits 2048 --curve P-256",
        "--bits 2048 --type ed25519",
        "--curve P-256 --type secp256k1",
        "--curve P-192",
        "--unlock-time 0",
        "--unlock-time nan",
        "--unlock-time inf",
        "--unlock-time 1 --no-password",
        "--unlock-time 1 --from openssh",
    ],
)
def test_a_choice_that_cannot_be(run, tmp_path, options):
    with pytest.raises((click.UsageError, errors.InvalidArgument)):
        run("init", "key", *options.split())
    assert not list(tmp_path.iterdir())


def cost_of(path):
    if path.name == "key":
        return node_key.cost_of(path.read_bytes())
    with database.transaction(path) as db:
        return rows.read_lock(db).kdf()[0]


@pytest.mark.parametrize(("group", "name"), [([], "key"), (["vault"], "vault")])
def test_the_tuned_cost_is_stored_and_kept(run, tmp_path, monkeypatch, group, name):
    with monkeypatch.context() as patch:
        patch.setattr(choices, "tune", lambda seconds: (CHEAP, seconds))
        run(*group, "init", name, "--unlock-time", "2")
    run(*group, "passwd", name)
    assert cost_of(tmp_path / name) == CHEAP
    run(*group, "passwd", name, "--unlock-time", "0.000001")
    assert cost_of(tmp_path / name) == DEFAULT_COST
