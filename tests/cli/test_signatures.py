"""sign and verify under other programs' schemes."""

import base64
import json

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from p2pident import errors
from p2pident.cli.app import app
from p2pident.formats import dump_key, load_key
from tests.support import id_of, key_of, write_secret

KINDS = ["ed25519", "secp256k1", "p256", "rsa"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, on files `key` and `message`."""
    monkeypatch.chdir(tmp_path)

    def run(command, scheme, key, message, *rest, stdin=None):
        write_secret(tmp_path / "key", dump_key(key, "pem"))
        (tmp_path / "message").write_bytes(message)
        arguments = [command, "key", "message", *rest, "--scheme", scheme]
        return CliRunner().invoke(app, arguments, stdin, catch_exceptions=False).stdout.strip()

    return run


def test_kubos_own_signatures(vectors, run):
    for sample in json.loads((vectors / "libp2p/kubo-key-sign.json").read_text()):
        key, data = load_key(sample["private_key_base64"]), sample["data"].encode()
        signature = sample["output"]["Signature"]
        for given in (signature, json.dumps(sample["output"], indent=2)):
            assert run("verify", "kubo", key.public_key, data, given) == "valid"
        if sample["key_type"] != "ecdsa":  # which is randomised
            assert run("sign", "kubo", key, data) == signature


def test_go_dep2ps_own_signatures(vectors, run):
    for sample in json.loads((vectors / "dep2p/node.json").read_text())["keys"]:
        key, data = load_key(sample["marshal_private_key"]), bytes.fromhex(sample["message"])
        for signed in sample["signatures"]:
            assert run("verify", "go-dep2p", key.public_key, data, signed["signature"]) == "valid"
        if sample["type"] in ("ed25519", "rsa"):
            assert run("sign", "go-dep2p", key, data) == signed["signature"]


@pytest.mark.parametrize("kind", KINDS)
def test_kubo_signs_behind_a_prefix(run, key):
    signature = run("sign", "kubo", key, b"hello")
    raw = base64.urlsafe_b64decode(signature.removeprefix("u") + "==")
    key.public_key.verify(b"libp2p-key signed message:hello", raw)
    assert run("verify", "kubo", key, b"hello", signature) == "valid"
    with pytest.raises(errors.InvalidSignature, match="not made by this key"):
        run("verify", "kubo", key, b"hello\n", signature)
    with pytest.raises(errors.InvalidSignature, match="--scheme kubo"):
        run("verify", "libp2p", key, b"hello", signature)


def test_kubos_json_as_it_is_saved(run, tmp_path):
    key = key_of("ed25519")
    signature = run("sign", "kubo", key, b"hello")
    fields = {"Key": {"Name": "self", "Id": str(id_of(key))}, "Signature": signature}
    printed = json.dumps(fields, indent=2)
    # The name is multibase too.
    (tmp_path / "my-signature-file").write_bytes(f"{printed}\r\n".encode("utf-16"))
    assert run("verify", "kubo", key, b"hello", "my-signature-file") == "valid"
    assert run("verify", "kubo", key, b"hello", "-", stdin=printed) == "valid"
    with pytest.raises(errors.PeerIdMismatch):
        run("verify", "kubo", key_of("p256"), b"hello", printed)
    for bad in ("{}", '{"Signature": 1}', printed[:-1], '{"a":' * 5000, signature[:40], "", "\0"):
        with pytest.raises(errors.InvalidSignature, match="ipfs key sign"):
            run("verify", "kubo", key, b"hello", bad)


@pytest.mark.parametrize("kind", ["secp256k1", "p256"])
def test_go_dep2p_signs_with_r_and_s(run, key):
    signature = run("sign", "go-dep2p", key, b"hello")
    assert len(signature) == 128
    as_der = encode_dss_signature(int(signature[:64], 16), int(signature[64:], 16))
    key.public_key.verify(b"hello", as_der)
    assert run("verify", "go-dep2p", key, b"hello", signature) == "valid"
    for message, bad in ((b"hello\n", signature), (b"hello", as_der.hex()), (b"hello", "0" * 128)):
        with pytest.raises(errors.InvalidSignature):
            run("verify", "go-dep2p", key, message, bad)


def test_go_dep2p_has_no_larger_curves(run):
    with pytest.raises(errors.UnsupportedKey, match="P-384"):
        run("sign", "go-dep2p", key_of("p384"), b"hello")


@pytest.mark.parametrize("kind", KINDS)
def test_a_signature_in_base64_or_binary(run, key, tmp_path):
    signature = key.sign(b"hello")
    file = tmp_path / ("a-name-that-is-base64-too" * 4)
    for spell in (bytes, base64.encodebytes, lambda x: base64.urlsafe_b64encode(x).rstrip(b"=")):
        file.write_bytes(spell(signature))
        assert run("verify", "libp2p", key, b"hello", file.name) == "valid"
        assert run("verify", "libp2p", key, b"hello", "-", stdin=spell(signature)) == "valid"
        with pytest.raises(errors.InvalidSignature, match="not made by this key"):
            run("verify", "libp2p", key, b"hello\n", file.name)
    assert run("verify", "libp2p", key, b"hello", base64.b64encode(signature).decode()) == "valid"
