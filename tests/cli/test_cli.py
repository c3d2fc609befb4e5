"""The commands on one key, run as a user runs them."""

import codecs
import json
import os
import signal
import subprocess

import pytest

import p2pident
from p2pident import store
from p2pident.formats import Multikey, dump_key, load_key
from p2pident.ids import to_did_key
from tests.processes import needs_posix
from tests.support import CHEAP, IS_POSIX, PASSWORD, contents, id_of, key_of, mode_of, write_secret

KEY = key_of("ed25519")
ID = str(id_of(KEY))


@pytest.fixture(autouse=True)
def node_key(tmp_path):
    store.save(tmp_path / "node.key", KEY, password=PASSWORD, cost=CHEAP)
    (tmp_path / "message").write_bytes(b"hello\n")


def test_version(cli):
    assert cli.ok("--version") == f"p2pident {p2pident.__version__}"


def test_init(cli, tmp_path):
    assert "P2PIDENT_PASSWORD" in cli.fails("init", "new/key")
    assert not (tmp_path / "new").exists()
    peer_id = cli.ok("init", "new/key", "--type", "secp256k1", password="secret")
    assert peer_id.startswith("16Uiu2")
    assert cli.ok("init", "new/key", password="secret") == cli.ok("id", "new/key") == peer_id
    before = contents(tmp_path)
    assert "wrong password" in cli.fails("init", "new/key", password="other")
    assert "needs its password" in cli.fails("init", "new/key", "--no-password")
    assert "not rsa" in cli.fails("init", "new/key", "--type", "rsa", password="secret")
    assert "expected peer" in cli.fails("init", "lost.key", "--expect", ID, password="secret")
    assert contents(tmp_path) == before
    assert cli.ok("init", "plain", "--no-password") == cli.ok("init", "plain")
    assert b"not encrypted" in cli.run("init", "plain", password="unused").stderr


@pytest.mark.parametrize(
    "data",
    [
        PASSWORD.encode(),
        codecs.BOM_UTF8 + PASSWORD.encode() + b"\r\n",
        f"{PASSWORD}\r\n".encode("utf-16"),
    ],
)
def test_password_files(cli, tmp_path, data):
    (tmp_path / "secret").write_bytes(data)
    assert cli.ok("init", "node.key", "--password-file", "secret", password="overruled") == ID
    assert cli.ok("init", "node.key", password_file="secret", password="overruled") == ID


def test_only_the_final_line_end_is_dropped_from_a_password(cli, tmp_path):
    (tmp_path / "secret").write_text(f"{PASSWORD} \n")
    assert "wrong password" in cli.fails("init", "node.key", "--password-file", "secret")


@pytest.mark.parametrize(
    "text",
    [
        ID,
        id_of(KEY).to_cid("base36"),
        f"/ipns/{id_of(KEY).to_cid()}",
        f"/ip4/127.0.0.1/tcp/1/p2p/{id_of(key_of('rsa'))}/p2p-circuit/p2p/{ID}",
        to_did_key(KEY.public_key),
        dump_key(KEY.public_key, "der").hex(),
        dump_key(KEY.public_key, "openssh").decode(),
    ],
)
def test_id_of_a_literal_or_standard_input(cli, text):
    assert cli.ok("id", text) == cli.ok("id", "-", stdin=f"{text}\n".encode()) == ID


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("missing.key", "does not exist"),
        (ID[:-2], "not a peer ID"),
        ("bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi", "names content"),
        ("/ip4/127.0.0.1/tcp/1", "names no peer"),
        (f"/ip4/127.0.0.1/tcp/1/p2p/{ID}/p2p-circuit", "names no peer"),
        (dump_key(KEY, "libp2p-base64").decode(), "is a private key"),
        (dump_key(KEY, "libp2p-base64").decode()[:-9], "copied whole"),
        (dump_key(KEY, "hex").decode(), "--type"),
        ("/" + "secret" * 8, "not shown"),
    ],
)
def test_id_refusals(cli, text, message):
    line = cli.fails("id", text)
    assert message in line
    assert len(text) < 40 or text[20:40] not in line


def test_a_missing_path_is_not_taken_for_base64(cli, tmp_path):
    (tmp_path / "keys").mkdir()
    assert "does not exist" in cli.fails("id", "keys/".ljust(43, "a"))


@needs_posix
def test_a_warning_comes_with_a_result_and_never_with_a_failure(cli, tmp_path):
    (tmp_path / "node.key").chmod(0o644)
    done = cli.run("init", "node.key", password=PASSWORD)
    assert (done.stdout.decode().strip(), done.stderr.count(b"chmod 600")) == (ID, 1)
    assert "wrong password" in cli.fails("init", "node.key", password="wrong")


def test_a_file_named_after_an_id_does_not_stand_in_for_it(cli, tmp_path):
    (tmp_path / ID).write_bytes(dump_key(key_of("p256").public_key, "pem"))
    assert cli.ok("id", ID) == ID


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_id_lines(cli, encoding):
    other = key_of("rsa").public_key
    lines = [ID, "", "nonsense!", "# a comment", "A" * 2_000_000, other.to_protobuf().hex()]
    done = cli.run("id", "--lines", "-", stdin="\r\n".join(lines).encode(encoding))
    assert (done.returncode, done.stdout.decode().split()) == (1, [ID, str(id_of(other))])
    assert [line.split(":")[1] for line in done.stderr.decode().splitlines()] == [
        " line 3",
        " line 5",
    ]


def test_inspect(cli, tmp_path):
    fields = json.loads(cli.ok("inspect", "node.key", "--json"))
    assert fields == {
        "format": "p2pident",
        "key_type": "ed25519",
        "encrypted": True,
        "peer_id": ID,
        "cid": id_of(KEY).to_cid(),
        "ipns": id_of(KEY).to_cid("base36"),
        "hex": bytes(id_of(KEY)).hex(),
        "hashed": str(p2pident.PeerId.from_public_key(KEY.public_key, hashed=True)),
        "node_id": str(p2pident.NodeId.from_public_key(KEY.public_key)),
        "go_dep2p": str(p2pident.NodeId.from_public_key(KEY.public_key, derivation="go-dep2p")),
        **dict.fromkeys(("discv5", "enode_key", "ckb")),
        "cometbft": "cfcc758752a4ac3ed83b627d5738609c1111ca25",
        "did_key": to_did_key(KEY.public_key),
        "public_key": KEY.public_key.to_protobuf().hex(),
        "x25519_public": bytes(KEY.public_key.to_x25519()).hex(),
        "comment": None,
    }
    hashed = json.loads(cli.ok("inspect", id_of(key_of("rsa")), "--json"))
    assert (hashed.keys(), hashed["public_key"]) == (fields.keys(), None)
    write_secret(tmp_path / "locked", dump_key(KEY, "js-keychain", PASSWORD))
    locked = json.loads(cli.run("inspect", "locked", "--json").stdout)
    assert (locked["encrypted"], locked["peer_id"]) == (True, None)
    assert ID in cli.ok("inspect", "locked", password=PASSWORD)


def test_a_comment_cannot_steer_the_terminal(cli):
    data = Multikey.from_key(KEY.public_key, "\x1b[2J\npeer_id forged\u202e").to_bytes()
    assert cli.ok("inspect", "-", stdin=data).endswith("\\x1b[2J\\npeer_id forged\\u202e")


def test_sign_and_verify(cli, tmp_path):
    signature = cli.ok("sign", "node.key", "message", password=PASSWORD)
    assert signature == KEY.sign(b"hello\n").hex()
    (tmp_path / "signature").write_text(signature + "\n", "utf-16")
    assert cli.ok("verify", ID, "message", signature) == "valid"
    assert cli.ok("verify", "node.key", "-", "signature", stdin=b"hello\n") == "valid"
    assert "not made by" in cli.fails("verify", ID, "-", signature, stdin=b"hello")
    assert "not hex" in cli.fails("verify", ID, "message", "xyz")
    assert "is a hash" in cli.fails("verify", id_of(key_of("rsa")), "message", signature)
    assert "cannot sign" in cli.fails("sign", ID, "message")
    assert "expected peer" in cli.fails(
        "verify", "node.key", "message", signature, "--expect", id_of(key_of("rsa"))
    )


def test_passwd(cli, tmp_path):
    assert "P2PIDENT_NEW_PASSWORD" in cli.fails("passwd", "node.key", password=PASSWORD)
    assert cli.ok("passwd", "node.key", password=PASSWORD, new_password="new") == ID
    assert store.load(tmp_path / "node.key", password="new") == KEY
    cli.ok("passwd", "node.key", "--no-password", password="new")
    assert store.load(tmp_path / "node.key") == KEY


def test_convert(cli, tmp_path):
    to_ssh = ("convert", "node.key", "--to", "openssh", "-o", "id")
    assert "--no-password" in cli.fails(*to_ssh, password=PASSWORD)
    cli.ok(*to_ssh, password=PASSWORD, new_password="new")
    assert store.load(tmp_path / "id", password="new") == KEY
    assert "--force" in cli.fails(*to_ssh, "--public")
    assert "would lose" in cli.fails(*to_ssh, "--public", "--force")
    (tmp_path / "id").write_text("no key")
    cli.ok(*to_ssh, "--public", "--force", "--comment", "a node")
    assert (tmp_path / "id").read_text().endswith(" a node\n")
    assert not IS_POSIX or mode_of(tmp_path / "id") == 0o644
    binary = cli.run("convert", "node.key", "--to", "libp2p", "--no-password", password=PASSWORD)
    assert binary.stdout == KEY.to_protobuf()
    assert load_key(cli.ok("convert", "node.key", "--to", "did-key")) == KEY.public_key


def test_convert_never_loses_or_exposes_a_key_unasked(cli, tmp_path):
    before, secrets = contents(tmp_path), {"password": PASSWORD, "new_password": "new"}
    convert = ("convert", "node.key", "--to")
    assert "cannot hold a password" in cli.fails(*convert, "jwk", "-o", "out", **secrets)
    assert "read-only" in cli.fails(*convert, "kubo-config", **secrets)
    assert "would lose" in cli.fails(*convert, "pem", "--public", "-o", "./node.key", "--force")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "arguments",
    [
        ["init"],
        ["init", "key", "hunter2"],
        ["init", "key", "--password=hunter2"],
        ["init", "key", "--type", "dsa"],
        ["init", "key", "--no-password", "--password-file", "message"],
        ["convert", "node.key"],
        ["sign", "-", "-"],
        ["hunter2" * 8],
    ],
)
def test_wrong_usage(cli, arguments):
    assert "hunter2" not in cli.fails(*arguments, status=2)


@needs_posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_listen_and_dial(cli, tmp_path, stop):
    visitor = cli.ok("init", "visitor.key", "--no-password")
    with subprocess.Popen(
        [*cli.command, "listen", tmp_path / "node.key"],
        env=os.environ | {"P2PIDENT_PASSWORD": PASSWORD},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as listener:
        try:
            address = listener.stdout.readline().strip()
            assert "expected peer" in cli.fails("dial", "visitor.key", address.replace(ID, visitor))
            assert cli.ok("dial", "visitor.key", address) == ID
            assert listener.stdout.readline() == f"{visitor}\n"
            assert "cannot listen" in cli.fails("listen", "visitor.key", address.split("/p2p")[0])
            listener.send_signal(stop)
            assert (*listener.communicate(timeout=30), listener.returncode) == ("", "", 0)
        finally:
            listener.kill()


@needs_posix
def test_output_that_cannot_be_written(cli):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*cli.command, "id", ID], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")
