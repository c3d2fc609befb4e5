"""`restore`: the file that comes out is the one that the program would have made for that key."""

import base64
import json
import os
import re
import shutil
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import errors, store
from p2pident.formats import dump_key, load_key
from p2pident.formats.ethereum import keystore
from p2pident.formats.programs.table import BY_NAME
from p2pident.store import files
from tests.cli.pasting import split
from tests.formats import program_files
from tests.formats.test_programs import KINDS, PASS, WRITABLE, place_of
from tests.processes import needs_posix
from tests.store.layouts import LAYOUTS, Sample, b64
from tests.store.test_search import printed, put
from tests.support import CHEAP, PASSWORD, id_of, key_of, mode_of, write_secret

OLD, NEW = Sample("ed25519", "old"), Sample("ed25519", "new")


def tree(folder):
    paths = (each for each in folder.rglob("*") if each.is_file())
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in paths}


def as_bytes(files):
    return {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}


def kubo(key):
    identity = {"PeerID": key.id, "PrivKey": b64(key.protobuf)}
    peers = [f"/ip4/127.0.0.1/tcp/1/p2p/{OLD.id}"]
    return json.dumps({"Identity": identity, "Bootstrap": peers, "Limit": 1.50}, indent=2)


@pytest.fixture
def restore(quick_cli, tmp_path):
    """Restores a key to the folder `node`, which is given these files first."""

    def run(files, *options, key=NEW.protobuf, target="node", **variables):
        shutil.rmtree(tmp_path / "node", ignore_errors=True)
        put(tmp_path / "node", files)
        write_secret(tmp_path / "new.key", key)
        done = quick_cli.run("restore", "new.key", target, *options or ["--force"], **variables)
        assert "report this bug" not in printed(done)[1]
        assert done.returncode == 0 or tree(tmp_path / "node") == as_bytes(files)
        return printed(done)

    return run


def wrapped(text, width=40, end="\n"):
    return end.join(textwrap.wrap(text, width, break_on_hyphens=False)) + end


def url(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


FORMS = {
    "Kubo": lambda k: {"config": kubo(k)},
    "CRLF and UTF-16": lambda k: {"config": kubo(k).replace("\n", "\r\n").encode("utf-16")},
    "comments": lambda k: {
        "a.yaml": f"# was {OLD.id}\np2p:\n  # key: {b64(OLD.protobuf)}\n"
        f"  key:   '{b64(k.protobuf)}'  # {OLD.id}\n  peer_id: {k.id}\npeers:\n  - id: {OLD.id}\n"
    },
    "TOML": lambda k: {
        "a.toml": f'[p2p]\nkey = "{k.protobuf.hex().upper()}" # é\npublic_key = "{k.public.hex()}"'
    },
    "a comment above a key": lambda k: {"p2p.key": f"# {OLD.id}\r\n0x{k.pair.hex()}\r\n"},
    "wrapped": lambda k: {"p2p.key": wrapped(b64(k.protobuf), end="\r\n")},
    "a PEM in a variable": lambda k: {
        ".env": 'A=1\nNODE_KEY="{}"\n'.format(k.pem.decode().replace("\n", "\\n"))
    },
    "a list, one byte a line": lambda k: {"a.json": json.dumps({"me": list(k.protobuf)}, indent=1)},
    "a Secret": lambda k: {
        "s.yaml": f"kind: Secret\ndata:\n  NODE_KEY: {b64(b64(k.protobuf).encode())}\n"
        f"  PEER_ID: {b64(k.id.encode())}\n"
    },
    "a PEM in a Secret": lambda k: {"s.yaml": f"kind: Secret\ndata:\n  node.key: {b64(k.pem)}\n"},
    "JSON in hex": lambda k: {
        "host": json.dumps({"Type": "libp2p-host", "PrivateKey": b64(k.protobuf)}).encode().hex()
    },
    "the public key twice": lambda k: {"host": b64(b"\x08\x01\x12\x60" + k.pair + k.public)},
    "a JWK": lambda k: {
        "node.key": json.dumps(
            {"kty": "OKP", "crv": "Ed25519", "kid": "1", "d": url(k.secret), "x": url(k.public)}
        )
    },
    "unknown framing": lambda k: {"node.key": b"\x01\x20" + k.public + b"\0\x20" + k.secret},
    "an ID in a file": lambda k: {"a": k.hex, "peer_id": f"{k.id}\n", "notes.txt": OLD.id},
    "an ID in a config": lambda k: {"a": k.hex, ".env": f"A=1\nPEER_ID={k.id}\nBOOT_ID={OLD.id}"},
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@given(seed=st.text("abc", min_size=4, max_size=8))
@settings(max_examples=3)
def test_only_the_key_and_its_id_change(restore, quick_cli, tmp_path, form, seed):
    new = Sample("ed25519", seed)
    shown, said = restore(form(OLD), key=new.protobuf)
    assert shown == new.id, said
    assert "stop it first" in said
    assert tree(tmp_path / "node") == as_bytes(form(new))
    assert printed(quick_cli.run("id", "node"))[0] == new.id


# In these, the old key or its ID would stay in a file that is not ours to change.
STAYS_ELSEWHERE = {"a node key's backup", "an address in a config"}


@pytest.mark.parametrize("name", [name for name in LAYOUTS if LAYOUTS[name].is_found])
def test_every_layout_that_gives_an_id(restore, quick_cli, tmp_path, name):
    files, _, curve = LAYOUTS[name]
    old, new, other = (Sample(curve, seed) for seed in ("old", "new", "other"))
    shown, said = restore(files(old, other), key=new.protobuf)
    if name in STAYS_ELSEWHERE:
        assert "name that file as TARGET" in said
        return
    assert shown == new.id == printed(quick_cli.run("id", "node"))[0], said
    if name not in ("any-sync", "Masa"):  # which have the old ID in a list, and a second key file
        assert tree(tmp_path / "node") == as_bytes(files(new, other))


@pytest.mark.parametrize("name", [name for name in WRITABLE if name != "nwaku"])
def test_every_program_that_we_write(restore, tmp_path, monkeypatch, name):
    for cost in ("_BEE_COST", "_NIMBUS_COST"):
        monkeypatch.setattr(keystore, cost, {"n": 2, "r": 8, "p": 1})
    program, new = BY_NAME[name], key_of(KINDS[BY_NAME[name].curve])
    old, password = type(new).generate(new.key_type), PASS if program.encrypts else None
    if name == "jvm-libp2p":  # one random seed in sixteen would be taken for a public key
        old = load_key(OLD.protobuf)
    files = {place_of(name): dump_key(old, name, password)}
    target = "node" if program.place else "node/key"
    shown, said = restore(files, key=new.to_protobuf(), target=target, password=PASS)
    assert shown == str(id_of(new)), said
    (written,) = tree(tmp_path / "node").values()
    assert load_key(written, password, name) == new
    assert password or written == dump_key(new, name)


# Their keys are derived, of a type that libp2p lacks, or under an encryption that we only read.
CANNOT_BE_WRITTEN = {"avail-light", "xmr-btc-swap", "quilibrium", "zetachain"}
CANNOT_BE_WRITTEN |= {"defradb", "go-waku", "mina"}


def test_real_programs_folders(vectors, restore, quick_cli, tmp_path):
    refused = set()
    for group in ("nodes", "more-nodes"):
        for entry in json.loads((vectors / group / "index.json").read_text(encoding="utf-8")):
            if not entry.get("folder"):
                continue
            source, password = vectors / group / entry["folder"], entry["password"] or ""
            shown = quick_cli.run("inspect", source, "--json", password=password).stdout
            kind = json.loads(shown or '{"key_type": "ed25519"}')["key_type"].lower()
            new = key_of("p256" if kind == "ecdsa" else kind)
            if restore(tree(source), key=new.to_protobuf(), password=password)[0]:
                after = quick_cli.run("id", "node", "--as", "base58", password=password)
                assert printed(after)[0] == str(id_of(new))
            else:
                refused.add(entry["folder"])
    assert {each.partition("/")[0] for each in refused} == CANNOT_BE_WRITTEN


def test_a_key_of_another_type(restore, tmp_path, key):
    assert restore({"config": kubo(OLD)}, key=key.to_protobuf())[0] == str(id_of(key))
    expected = json.loads(kubo(OLD))
    expected["Identity"] = {"PeerID": str(id_of(key)), "PrivKey": b64(key.to_protobuf())}
    assert (tmp_path / "node/config").read_text() == json.dumps(expected, indent=2)
    assert restore({"node.key": OLD.pem}, key=key.to_protobuf())[0] == str(id_of(key))
    assert (tmp_path / "node/node.key").read_bytes() == dump_key(key, "pem")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"geth/nodekey": OLD.hex}, "geth cannot use this Ed25519 key"),
        ({"a": OLD.hex, "id.txt": Sample("secp256k1", "old").id}, "cannot take the form"),
        ({"p2p.key": OLD.hex}, "--target-type"),
        ({"a/node.key": OLD.pem, "b/node.key": Sample("p256", "b").pem}, "several identities"),
        ({f"{OLD.id}/key": OLD.secret}, "name that file as TARGET"),
        ({"config": kubo(OLD)[:-9]}, "let the node make a new key"),
        ({"p2p.json": program_files.chainlink(key_of("ed25519"))}, "cannot write it"),
        ({"notes.txt": "nothing"}, "found no node's identity"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_changes_nothing(restore, tmp_path, files, cause):
    shown, said = restore(files, "--backup", "old.key", password=PASSWORD, new_password="new")
    assert shown == ""
    assert cause in said
    assert not (tmp_path / "old.key").exists()


def test_options_for_a_target_that_does_not_say_enough(restore, tmp_path):
    assert restore({"p2p.key": OLD.hex}, "--force", "--target-type", "ed25519")[0] == NEW.id
    files = {"a.env": f"A_KEY={b64(OLD.protobuf)}\nB_KEY={b64(OLD.protobuf)}\n"}
    assert restore(files, "--force", "--target-field", "B_KEY", target="node/a.env")[0] == NEW.id
    assert store.load(tmp_path / "node/a.env", field="A_KEY") == load_key(OLD.protobuf)
    assert (
        "not the node's identity" in restore({"wallet.pem": OLD.pem}, target="node/wallet.pem")[1]
    )


@pytest.mark.parametrize("format", ["p2pident", "pem", "openssh"])
def test_an_encrypted_file_keeps_its_password_and_its_comment(restore, tmp_path, format):
    data = b"# the relay\n" + dump_key(load_key(OLD.protobuf), format, PASSWORD, cost=CHEAP)
    assert restore({"node.key": data}, target_password=PASSWORD)[0] == NEW.id
    written = (tmp_path / "node/node.key").read_bytes()
    assert written.startswith(b"# the relay\n")
    assert load_key(written, PASSWORD) == load_key(NEW.protobuf)
    with pytest.raises(errors.PasswordRequired):
        load_key(written)


def test_the_old_key_is_saved_first(restore, tmp_path):
    files = {"config": kubo(OLD)}
    assert "--backup FILE" in restore(files, "--expect", NEW.id)[1]
    assert "needs a new password" in restore(files, "--backup", "old.key")[1]
    said = restore(files, "--backup", "new.key/a", new_password=PASSWORD)[1]
    assert re.search("cannot (look for|write) new.key/a", said)  # the second, on Windows
    assert "replaces nothing" in restore(files, "--backup", "new.key", "--force")[1]
    assert restore(files, "--backup", "old.key", new_password=PASSWORD)[0] == NEW.id
    assert store.load(tmp_path / "old.key", password=PASSWORD) == load_key(OLD.protobuf)
    with pytest.raises(errors.PasswordRequired):
        store.load(tmp_path / "old.key")


def test_the_key_that_is_there_changes_nothing(restore, quick_cli, tmp_path):
    restore({"config": kubo(OLD)})
    before = os.stat(tmp_path / "node/config")
    shown, said = printed(quick_cli.run("restore", "new.key", "node", "--backup", "old.key"))
    assert (shown, "nothing was changed" in said) == (NEW.id, True)
    assert os.stat(tmp_path / "node/config").st_mtime_ns == before.st_mtime_ns
    assert not (tmp_path / "old.key").exists()


@needs_posix
def test_the_owner_the_mode_and_a_link_stay(quick_cli, tmp_path):
    put(tmp_path, {"real": kubo(OLD), "new.key": NEW.protobuf, "node/version": "1"})
    (tmp_path / "real").chmod(0o640)
    os.chown(tmp_path / "real", owner := os.geteuid() or 4321, -1)
    (tmp_path / "node/config").symlink_to("../real")
    assert printed(quick_cli.run("restore", "new.key", "node", "--force"))[0] == NEW.id
    assert ((tmp_path / "real").read_text(), mode_of(tmp_path / "real")) == (kubo(NEW), 0o640)
    assert (tmp_path / "real").stat().st_uid == owner


def test_an_id_that_could_not_be_updated_is_named(quick_cli, tmp_path, monkeypatch):
    put(tmp_path, {"node/config": kubo(OLD), "node/peer_id": OLD.id, "new.key": NEW.protobuf})
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: replace(a, b / "x" if "_id" in b.name else b))
    said = quick_cli.fails("restore", "new.key", "node", "--force")
    assert re.search("config was replaced, but.*put the new ID in node.peer_id", said)


@given(
    form=st.sampled_from(list(FORMS.values())), at=st.integers(0, 400), junk=st.binary(max_size=4)
)
def test_an_altered_file_is_restored_or_left_alone(restore, quick_cli, form, at, junk):
    (name, data), *_ = as_bytes(form(OLD)).items()
    at %= len(data)
    if restore({name: data[:at] + junk + data[at:]})[0]:
        assert printed(quick_cli.run("id", "node"))[0] == NEW.id


def test_a_failed_write_leaves_the_old_file(restore, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files, "sync", fail)
    assert "free some space" in restore({"config": kubo(OLD)})[1]


@pytest.mark.parametrize(
    ("step", "cause"), [("locked", "meanwhile"), ("_sync_folder", "read back")]
)
def test_a_node_that_writes_meanwhile_is_noticed(quick_cli, tmp_path, monkeypatch, step, cause):
    put(tmp_path, {"node/config": kubo(OLD), "new.key": NEW.protobuf})
    real = getattr(files, step)

    def after_the_node(path):
        (tmp_path / "node/config").write_text(kubo(OLD) + "\n")
        return real(path)

    monkeypatch.setattr(files, step, after_the_node)
    assert cause in quick_cli.fails("restore", "new.key", "node", "--force")


CONFIGS = {
    "Kubo": kubo(OLD),
    "only Kubo's identity": json.dumps({"Identity": json.loads(kubo(OLD))["Identity"]}),
    "a number": json.dumps({"key": b64(OLD.protobuf), "port": 1}),
    "variables": f"PORT=1\nNODE_KEY={b64(OLD.protobuf)}\n",
}


@pytest.mark.parametrize("config", CONFIGS.values(), ids=CONFIGS)
def test_convert_never_replaces_a_config(quick_cli, tmp_path, config):
    put(tmp_path, {"my node/config": config, "new.key": NEW.protobuf})
    with pytest.raises(errors.InvalidArgument, match="settings"):
        store.save(tmp_path / "my node/config", key_of("p256"), password=None, overwrite=True)
    options = "--to", "kubo", "--no-password", "-o", "my node/config", "--force"
    (advice,) = re.findall("`p2pident (.*)`", quick_cli.fails("convert", "new.key", *options))
    assert (tmp_path / "my node/config").read_text() == config
    assert printed(quick_cli.run(*split(advice), new_password=PASSWORD))[0] == NEW.id


def test_convert_still_replaces_a_file_of_one_key(quick_cli, tmp_path):
    old = dump_key(load_key(OLD.protobuf), "ipfs-cluster")
    put(tmp_path, {"identity.json": old, "new.key": NEW.protobuf})
    options = "--to", "ipfs-cluster", "--no-password", "-o", "identity.json", "--force"
    assert quick_cli.run("convert", "new.key", *options).returncode == 0
    assert quick_cli.ok("id", ".") == NEW.id
