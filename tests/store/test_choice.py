"""One set of rules chooses a folder's key, and the advice of a refusal works when followed."""

import json
import os
import re
import shutil
import sqlite3
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import errors, store
from p2pident._wire.multibase import encode_base58
from p2pident.formats import dump_key, load_key
from p2pident.formats.ethereum import cipher
from p2pident.store import search, walk
from tests.cli.pasting import commands_in
from tests.formats import program_files
from tests.formats.leaks import shows
from tests.processes import needs_posix
from tests.store.layouts import Sample, b64
from tests.store.test_restore import kubo
from tests.store.test_search import NODE, OTHER, listing, printed, put
from tests.support import PASSWORD, SAMPLES, id_of, key_of

SECP = Sample("secp256k1", "node")
DERIVED = "derive their identity"


def keystore(secret):
    return json.dumps({"version": 3, "crypto": program_files.v3_crypto(secret)})


PATHS = (
    *("config", "identity.json", "geth/nodekey", "network-keys", "p2p/p2p.key", "libp2p/keypair"),
    *("p2p.key", "a/node.key", "key", ".env", "id.txt", "wallet.pem", "examples/host", "b/config"),
    *(f"{NODE.id}/secret", "._node.key", "state.bin"),
)
CONTENTS = (
    *(b"", "{", "text", NODE.id, SECP.id, kubo(NODE), kubo(OTHER)[:-9], SECP.hex, NODE.hex),
    *(NODE.protobuf, NODE.pair, OTHER.pem, SECP.protobuf, b"\1\2\3" + OTHER.pair, b64(NODE.public)),
    *(f"A=1\nP2P_KEY={b64(OTHER.protobuf)}", keystore(NODE.protobuf), keystore(SECP.secret)),
    json.dumps({"Key": b64(SECP.protobuf), "ID": SECP.id}),
)


@given(
    files=st.dictionaries(st.sampled_from(PATHS), st.sampled_from(CONTENTS), max_size=4),
    expect=st.sampled_from([None, None, NODE.id, SECP.id]),
    password=st.sampled_from([None, PASSWORD]),
)
@settings(max_examples=150)
def test_id_find_and_load_agree(quick_cli, tmp_path, files, expect, password):
    shutil.rmtree(tmp_path / "d", ignore_errors=True)
    put(tmp_path / "d", files | {"README": "text"})
    options = ["--expect", expect] if expect else []
    shown, said = printed(quick_cli.run("id", "d", *options, password=password or ""))
    found = quick_cli.run("find", "d", "--json", *options, password=password or "")
    assert "report this bug" not in said + printed(found)[1]
    ids = {x["peer_id"] for x in json.loads(found.stdout or "[]") if x["role"] == "identity"}
    assert shown == (ids.pop() or "" if len(ids) == 1 else ""), said
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = str(id_of(store.load(tmp_path / "d", expect=expect, password=password)))
    except errors.P2PIdentError:
        loaded = ""
    assert loaded == shown
    for command in commands_in(said):
        done = quick_cli.run(*command, password=PASSWORD)
        assert done.returncode == 0, (command, done.stderr)


def test_a_programs_own_folder_is_not_searched(quick_cli, tmp_path, monkeypatch):
    put(tmp_path, {"config": kubo(NODE), "old/p2p.key": OTHER.protobuf})
    assert listing(quick_cli)["old/p2p.key"]["role"] == "possible"
    monkeypatch.delattr(search, "Walk")
    assert quick_cli.ok("id", ".") == quick_cli.ok("id", ".", "--expect", NODE.id) == NODE.id


@pytest.mark.parametrize("config", ["", '{"port": 1, "a":', "a: [\nb: 1\n"])
def test_a_damaged_config_stops_the_choice_only_if_it_may_be_kubos(quick_cli, tmp_path, config):
    put(tmp_path, {"config": config, "p2p.key": NODE.protobuf})
    assert printed(quick_cli.run("id", "."))[0] == NODE.id
    for sign in ({"config": kubo(OTHER)[:70]}, {"config": config, "datastore_spec": "{}"}):
        put(tmp_path, sign)
        assert re.search(r"several identities: config \(", quick_cli.fails("id", "."))
        assert printed(quick_cli.run("id", ".", "--expect", NODE.id))[0] == NODE.id


def test_a_locked_key_at_a_known_place_hides_no_other(quick_cli, tmp_path):
    locked = program_files.defradb(key_of("ed25519"))
    put(tmp_path, {"keys/peer-key": locked, "other": NODE.hex})
    for password in ("", "wrong", PASSWORD):
        done = quick_cli.run("id", ".", "--expect", NODE.id, password=password)
        assert printed(done)[0] == NODE.id
    assert "needs its password" in quick_cli.fails("id", ".", "--expect", id_of(key_of("ed25519")))


def test_a_field_is_found_beside_a_known_place(quick_cli, tmp_path):
    put(tmp_path, {"geth/nodekey": SECP.hex, ".env": f"A=1\nSK={b64(NODE.protobuf)}"})
    assert printed(quick_cli.run("id", ".", "--field", "SK"))[0] == NODE.id


@pytest.mark.parametrize(
    "path", ["node{n}/key", "{n:02}/data/host", "s-{n:02}/a/b/secret_key", "{id}/x", "v{n}.json"]
)
def test_a_test_network_is_no_database(quick_cli, tmp_path, path):
    nodes = [Sample("ed25519", str(n)) for n in range(walk.MIN_SERIES)]
    files = {path.format(n=n, id=key.id): b64(key.protobuf) for n, key in enumerate(nodes)}
    put(tmp_path, files | {"bootnode/p2p.key": NODE.protobuf})
    assert "several identities" in quick_cli.fails("id", ".")
    assert list(listing(quick_cli, "--expect", nodes[40].id)) == [list(files)[40]]


@pytest.mark.parametrize("call", ["scandir", "open", pytest.param("readlink", marks=needs_posix)])
def test_what_vanishes_during_the_search(tmp_path, monkeypatch, call):
    put(tmp_path, {"host": NODE.protobuf, "scratch/a/tmp.key": "text"})
    (tmp_path / "scratch/link").symlink_to("a")
    real = getattr(os, call)

    def vanishing(path, *arguments):
        if "scratch" in os.path.relpath(path, tmp_path) and (tmp_path / "scratch").exists():
            (tmp_path / "scratch").rename(tmp_path / ".git")
        return real(path, *arguments)

    monkeypatch.setattr(os, call, vanishing)
    with pytest.warns(errors.SecurityWarning, match="using"):
        assert str(id_of(store.load(tmp_path))) == NODE.id
    assert not (tmp_path / "scratch").exists()


def test_macos_attributes_are_no_key(quick_cli, tmp_path):
    put(tmp_path, {"node.key": NODE.pem, "._node.key": b"\0\5\x16\7" + bytes(200)})
    assert list(listing(quick_cli)) == ["node.key"]


def test_a_key_with_no_evidence_comes_with_a_doubt(quick_cli, tmp_path):
    put(tmp_path, {"key.pem": NODE.pem})
    for command in (["id"], ["find"], ["id", "--expect", OTHER.id], ["find", "--expect", OTHER.id]):
        said = printed(quick_cli.run(*command, "."))[1]
        assert DERIVED in said
        assert "log" in said


@pytest.mark.parametrize("word", ["seed", "Master", "producer"])
def test_a_key_that_is_named_as_a_root_comes_with_a_doubt(quick_cli, tmp_path, word):
    put(tmp_path, {f"{word}.pem": NODE.pem, "a.env": f"A=1\n{word}_key={NODE.hex}"})
    for options in ([f"{word}.pem"], ["a.env", "--field", f"{word}_key", "--type", "ed25519"]):
        assert DERIVED in printed(quick_cli.run("id", *options))[1]
        assert quick_cli.ok("id", *options, "--expect", NODE.id) == NODE.id


LONG = {"a" * 70: {"b" * 70: {"ab" * 20: {"key": NODE.hex}, "cd" * 20: {"key": OTHER.hex}}}}
ALL_TYPES = {Sample(curve, "node").id for curve in ("ed25519", "secp256k1", "p256")}


@pytest.mark.parametrize(
    ("files", "options", "ids"),
    [
        ({"-my $key": NODE.hex}, [], ALL_TYPES),
        ({"p2p.key": NODE.hex}, [], ALL_TYPES),
        ({"key": encode_base58(NODE.secret)}, [], ALL_TYPES),
        ({"key": NODE.hex}, ["--type", "secp256k1"], {SECP.id}),
        ({"key": NODE.hex}, ["--from", "prysm"], {SECP.id}),
        ({"a.json": json.dumps(LONG)}, ["--type", "ed25519"], {NODE.id, OTHER.id}),
        ({"a": keystore(json.dumps({"a_key": NODE.hex, "b": 2}).encode())}, [], ALL_TYPES),
    ],
)
def test_every_command_of_a_refusal_works(quick_cli, tmp_path, files, options, ids):
    put(tmp_path, {f"d/{name}": data for name, data in files.items()} | {"pw": PASSWORD})
    refusal = quick_cli.fails("id", "d", *options, "--password-file", "pw")
    assert {printed(quick_cli.run(*each))[0] for each in commands_in(refusal)} == ids


def test_a_bare_file_gets_a_command_for_each_type(quick_cli, tmp_path):
    put(tmp_path, {"a b": NODE.hex})
    assert {quick_cli.ok(*each) for each in commands_in(quick_cli.fails("id", "a b"))} == ALL_TYPES


def test_every_field_that_is_listed_can_be_asked_for(quick_cli, tmp_path):
    put(tmp_path, {"a.json": json.dumps(LONG)})
    fields = [row["field"] for row in json.loads(quick_cli.run("find", ".", "--json").stdout)]
    read = [quick_cli.ok("id", "a.json", "--field", each, "--type", "ed25519") for each in fields]
    assert read == [NODE.id, OTHER.id]


def test_skipped_databases_are_named_and_only_a_vault_is_called_one(quick_cli, tmp_path):
    vault = (SAMPLES / "v1.vault").read_bytes()
    put(tmp_path, {"store/CURRENT": "1", "big.db": bytes(2**20 + 1), "team": vault})
    (connection := sqlite3.connect(tmp_path / "peers")).execute("create table t(a)")
    connection.close()
    for command in (["id"], ["find"], ["find", "--expect", NODE.id]):
        said = printed(quick_cli.run(*command, "."))[1]
        assert [x for x in ("store", "big.db", "peers") if f"{x} is a database" not in said] == []
    assert "vault" not in quick_cli.fails("id", "peers")
    assert "vault:team:" in (said := quick_cli.fails("id", "team"))
    assert [quick_cli.run(*each).returncode for each in commands_in(said)] == [0]


def test_a_clusters_secret_leads_to_its_identity(quick_cli, tmp_path):
    service = {"cluster": {"peername": "a", "secret": OTHER.hex}, "api": {"private_key": ""}}
    identity = dump_key(load_key(NODE.protobuf), "ipfs-cluster")
    put(tmp_path, {"service.json": json.dumps(service), "identity.json": identity})
    said = quick_cli.fails("id", "service.json")
    assert re.search("secret of a private network.*identity.json", said)
    assert not re.search("--field|--type", said)


def test_a_peer_id_in_the_path(quick_cli, tmp_path):
    put(
        tmp_path,
        {f"nodes/{SECP.id}/secret": SECP.secret, f"nodes/{OTHER.id}/secret": NODE.hex[::-1]},
    )
    for path in (".", f"nodes/{SECP.id}", f"nodes/{SECP.id}/secret"):
        assert printed(quick_cli.run("id", path))[0] == SECP.id


@pytest.mark.parametrize(
    "data",
    [
        keystore(json.dumps({"chain_key": OTHER.hex, "packet_key": list(NODE.secret)}).encode()),
        keystore(NODE.secret),
        json.dumps(
            {"crypto": cipher.to_eip2335(NODE.pem, PASSWORD.encode(), program_files.SCRYPT)}
        ),
        json.dumps(program_files.v3_crypto(NODE.pair)),
    ],
    ids=["a document", "a seed", "EIP-2335", "no wrapper"],
)
def test_a_password_opens_a_keystore_to_the_search(quick_cli, tmp_path, data):
    put(tmp_path, {"a": data})
    assert list(listing(quick_cli)) == ["a"]
    assert "--password-file" in quick_cli.fails("find", ".", "--expect", NODE.id)
    for path in (".", "a"):
        done = quick_cli.run("id", path, "--expect", NODE.id, password=PASSWORD)
        assert printed(done)[0] == NODE.id
    assert not shows(" ".join(printed(quick_cli.run("find", ".", password=PASSWORD))), NODE.secret)


def test_a_keystore_that_we_cannot_open_is_listed(quick_cli, tmp_path):
    crypto = program_files.v3_crypto(NODE.secret) | {"cipher": "aes-256-gcm"}
    put(tmp_path, {"a.json": json.dumps({"version": 3, "crypto": crypto})})
    assert "unknown cipher" in listing(quick_cli)["a.json"]["reason"]
    put(tmp_path, {"b.json": keystore(NODE.pair)[:-9], "c.json": keystore(NODE.pair)})
    said = quick_cli.fails("id", ".", "--expect", NODE.id, password="wrong")
    assert re.search(
        r"could not read a.json .*b.json \(the JSON is damaged.*check their pass", said
    )


# A frame that starts with the ID of another peer is refused.
FRAME = st.binary(max_size=40).filter(lambda each: not each.startswith(b"\x0a\x26"))


@given(before=FRAME, between=FRAME, after=FRAME, halves=st.permutations([NODE.secret, NODE.public]))
def test_an_ed25519_pair_in_any_frame(before, between, after, halves):
    data = before + halves[0] + between + halves[1] + after
    assert load_key(data) == load_key(NODE.protobuf)


def test_a_framed_pair_is_a_key_but_no_evidence(quick_cli, tmp_path):
    put(tmp_path, {"state": b"\x08\x01\x12\x20" + NODE.secret + b"\x1a\x20" + NODE.public})
    assert listing(quick_cli)["state"]["peer_id"] == NODE.id
    assert "nothing says" in quick_cli.fails("id", ".")
    (tmp_path / "state").rename(tmp_path / "node.key")
    assert printed(quick_cli.run("id", "."))[0] == NODE.id
    with pytest.raises(errors.AmbiguousKey):
        load_key(NODE.pair + OTHER.pair)
    assert str(id_of(load_key(NODE.pair + OTHER.pair, expect=OTHER.id))) == OTHER.id


def test_hard_folders(vectors, quick_cli, tmp_path):
    root, unaided, with_id = vectors / "hard-folders", set(), set()
    for entry in json.loads((root / "index.json").read_text(encoding="utf-8")):
        name, password = entry["folder"], entry["password"] or ""
        for options, right in (([], unaided), (["--expect", entry["peer_id"]], with_id)):
            shown, said = printed(quick_cli.run("id", root / name, *options, password=password))
            assert shown in (entry["peer_id"], "")
            assert shown or "log" in said or "ipfs.sqlite is a database" in said
            assert not any(shows(said, bytes.fromhex(each)) for each in entry["secrets_hex"])
            assert all(quick_cli.run(*x, password=password).stdout for x in commands_in(said))
            right |= {name} if shown else set()
    assert unaided == {"autonomi", "quiet"}
    assert with_id == {"autonomi", "quiet", "erigon", "hoprd"}
