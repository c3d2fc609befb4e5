"""Key files that other programs made, read by us; and ours, read by them."""

import os
import subprocess
import sys

import pytest
from libp2p.crypto import ed25519, rsa, secp256k1
from libp2p.peer.id import ID

from interop.peer import HERE, KINDS, generate
from interop.scenarios import id_of
from p2pident import Identity, PeerId, store
from p2pident.adapters import from_py_libp2p, to_py_libp2p
from p2pident.errors import UnsupportedKey, WrongPassword
from p2pident.formats import describe_key, dump_key, load_key
from p2pident.keys import bare
from tests.formats.test_openssh import LINES

PASSWORD = "pass w\u00f6rd"
SSH_KEYGEN = {
    "ed25519": ["-t", "ed25519"],
    "rsa": ["-t", "rsa", "-b", "2048"],
    **{f"p{bits}": ["-t", "ecdsa", "-b", str(bits)] for bits in (256, 384, 521)},
}
OPENSSL = {
    "ed25519": ["ED25519"],
    "rsa": ["RSA", "-pkeyopt", "rsa_keygen_bits:2048"],
    "secp256k1": ["EC", "-pkeyopt", "ec_paramgen_curve:secp256k1"],
    **{f"p{bits}": ["EC", "-pkeyopt", f"ec_paramgen_curve:P-{bits}"] for bits in (256, 384, 521)},
}
PY_KINDS = ["ed25519", "secp256k1", "rsa"]


def run(*command, data=b""):
    return subprocess.run(command, input=data, capture_output=True, check=True, timeout=60).stdout


def openssl_generate(kind):
    return run("openssl", "genpkey", "-algorithm", *OPENSSL[kind])


@pytest.mark.parametrize("password", [None, PASSWORD])
@pytest.mark.parametrize("container", ["RFC4716", "PEM", "PKCS8"])
@pytest.mark.parametrize("kind", SSH_KEYGEN)
def test_we_read_ssh_keygen(tmp_path, kind, container, password):
    path = tmp_path / "id"
    options = ["-m", container, "-N", password or "", "-C", "a comment", "-f", path]
    run("ssh-keygen", *SSH_KEYGEN[kind], *options)
    line = path.with_suffix(".pub").read_bytes()
    assert store.load(path, password=password).public_key == load_key(line)
    assert describe_key(line).comment == "a comment"
    if password:
        with pytest.raises(WrongPassword):
            store.load(path, password="another")


@pytest.mark.parametrize("password", [None, PASSWORD])
@pytest.mark.parametrize("kind", SSH_KEYGEN)
def test_ssh_keygen_reads_ours(tmp_path, key, password):
    store.save(tmp_path / "id", key, password=password, format="openssh")
    line = run("ssh-keygen", "-y", "-P", password or "", "-f", tmp_path / "id")
    assert line.split() == dump_key(key.public_key, "openssh").split()


def ssh_key_crate(data, password):
    return run(HERE / "rust/target/debug/ssh-key", *filter(None, [password]), data=data)


@pytest.mark.parametrize("password", [None, PASSWORD])
@pytest.mark.parametrize("kind", SSH_KEYGEN)
def test_the_ssh_key_crate_reads_ours(key, password):
    assert load_key(ssh_key_crate(dump_key(key, "openssh", password), password)) == key


@pytest.mark.parametrize("start", [b"\0", b"\0\0\0", b"\0\x80", b"\x7f", b"\x80"], ids=bytes.hex)
@pytest.mark.parametrize("curve", ["P-256", "P-384", "P-521"])
def test_both_read_a_scalar_of_any_length(tmp_path, curve, start):
    if curve == "P-521":  # whose first byte has one bit
        start = b"\0" + start
    key = bare.private_key(curve, start + os.urandom(bare.SECRET_SIZES[curve] - len(start)))
    store.save(path := tmp_path / "id", key, password=None, format="openssh")
    assert load_key(ssh_key_crate(path.read_bytes(), None)) == key
    run("ssh-keygen", "-p", "-N", "", "-f", path)  # writes it anew
    assert store.load(path) == key


@pytest.mark.parametrize("line", LINES, ids=range(len(LINES)))
def test_ssh_keygen_finds_the_same_key_in_a_line(line):
    def fingerprints(data):
        printed = run("ssh-keygen", "-l", "-f", "-", data=data)
        return {each.split()[1] for each in printed.split(b"\n") if each}

    assert fingerprints(line.encode()) == fingerprints(dump_key(load_key(line), "openssh"))


@pytest.mark.parametrize("kind", SSH_KEYGEN)
def test_we_read_ssh_keygens_export(tmp_path, key):
    (tmp_path / "id.pub").write_bytes(dump_key(key.public_key, "openssh"))
    assert load_key(run("ssh-keygen", "-e", "-f", tmp_path / "id.pub")) == key.public_key


def test_an_ssh_certificate_is_named(tmp_path):
    run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", tmp_path / "id")
    run("ssh-keygen", "-s", tmp_path / "id", "-I", "name", tmp_path / "id.pub")
    with pytest.raises(UnsupportedKey, match="certificate"):
        load_key((tmp_path / "id-cert.pub").read_bytes())


@pytest.mark.parametrize(
    ("command", "password"),
    [
        ("pkey", None),
        ("pkey -text", None),
        ("pkey -outform DER", None),
        ("pkcs8 -topk8 -nocrypt -outform DER", None),
        ("pkcs8 -topk8", PASSWORD),
        ("pkcs8 -topk8 -outform DER", PASSWORD),
        ("pkcs8 -topk8 -scrypt", PASSWORD),
        ("pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA512", PASSWORD),
        ("pkcs8 -topk8 -v1 PBE-SHA1-3DES", PASSWORD),
    ],
)
def test_we_read_openssl(kind, command, password):
    pem = openssl_generate(kind)
    secret = ["-passout", f"pass:{password}"] if password else []
    key = load_key(run("openssl", *command.split(), *secret, data=pem), password)
    public_der = run("openssl", "pkey", "-pubout", "-outform", "DER", data=pem)
    assert dump_key(key.public_key, "der") == public_der
    assert load_key(public_der) == load_key(run("openssl", "pkey", "-pubout", data=pem))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "ed25519"])
def test_we_read_openssls_traditional_forms(kind):
    pem = openssl_generate(kind)
    traditional = ["openssl", "pkey", "-traditional"]
    assert load_key(run(*traditional, data=pem)) == load_key(pem)
    encrypted = run(*traditional, "-aes256", "-passout", f"pass:{PASSWORD}", data=pem)
    assert load_key(encrypted, PASSWORD) == load_key(pem)


def test_we_read_a_key_behind_its_ec_parameters():
    pem = run("openssl", "ecparam", "-name", "secp256k1", "-genkey")
    assert b"EC PARAMETERS" in pem
    compressed = run("openssl", "ec", "-pubout", "-conv_form", "compressed", data=pem)
    assert load_key(pem).public_key == load_key(compressed)


@pytest.mark.parametrize("password", [None, PASSWORD])
@pytest.mark.parametrize("format", ["pem", "der"])
def test_openssl_reads_ours(tmp_path, key, format, password):
    store.save(tmp_path / "key", key, password=password, format=format)
    options = ["-in", tmp_path / "key", "-inform", format, "-passin", f"pass:{password}"]
    assert run("openssl", "pkey", *options, "-pubout") == dump_key(key.public_key, "pem")


@pytest.mark.parametrize("kind", ["ed25519"])
def test_the_x25519_secret_is_openssls(tmp_path, key):
    other = generate("ed25519")
    (tmp_path / "ours").write_bytes(
        bytes.fromhex("302e020100300506032b656e04220420") + bytes(key.to_x25519())
    )
    (tmp_path / "theirs").write_bytes(
        bytes.fromhex("302a300506032b656e032100") + bytes(other.public_key.to_x25519())
    )
    keys = ["-keyform", "DER", "-inkey", tmp_path / "ours", "-peerform", "DER"]
    secret = run("openssl", "pkeyutl", "-derive", *keys, "-peerkey", tmp_path / "theirs")
    assert Identity(other).shared_secret(key.public_key) == secret


@pytest.mark.parametrize("kind", PY_KINDS)
def test_the_js_keychain(peers, key):
    js = peers("js")
    exported = js.call("export_key", private_key=key.to_protobuf(), password=PASSWORD)["text"]
    assert load_key(exported, PASSWORD) == key
    ours = dump_key(key, "js-keychain", PASSWORD).decode()
    imported = js.call("import_key", text=ours, password=PASSWORD)
    assert imported["private_key"] == key.to_protobuf().hex()


@pytest.mark.parametrize("kind", PY_KINDS)
def test_py_libp2ps_key_file(peers, tmp_path, key):
    py = peers("py")
    py.call("save_key", private_key=key.to_protobuf(), path=str(tmp_path / "theirs"))
    assert store.load(tmp_path / "theirs", format="py-libp2p") == key
    store.save(tmp_path / "ours", key, password=None, format="py-libp2p")
    assert py.call("load_key", path=str(tmp_path / "ours"))["peer_id"] == id_of(key)


def test_gos_key_file(go, kind):
    theirs = go.call("generate", kind=kind)
    key = load_key(bytes.fromhex(theirs["private_key"]))
    assert id_of(key) == theirs["peer_id"]
    assert go.call("read_private_key", private_key=dump_key(key, "libp2p")) == theirs


@pytest.mark.parametrize("module", [ed25519, secp256k1, rsa])
def test_the_py_libp2p_adapter(module):
    pair = module.create_new_key_pair()
    identity = from_py_libp2p(pair)
    assert identity.peer_id == PeerId.parse(str(ID.from_pubkey(pair.public_key)))
    again = to_py_libp2p(identity)
    assert ID.from_pubkey(again.public_key) == ID.from_pubkey(pair.public_key)
    identity.public_key.verify(b"hello", again.private_key.sign(b"hello"))


def test_the_py_libp2p_adapter_refuses_ecdsa():
    with pytest.raises(UnsupportedKey):
        to_py_libp2p(generate("p256"))


def test_the_py_libp2p_example(tmp_path, monkeypatch):
    monkeypatch.setenv("P2PIDENT_PASSWORD", PASSWORD)
    printed = run(sys.executable, HERE.parent / "examples/py_libp2p_host.py", tmp_path / "key")
    peer_id = id_of(store.load(tmp_path / "key", password=PASSWORD))
    assert f"the visitor reached {peer_id}\n" in printed.decode()
