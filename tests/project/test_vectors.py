"""Data that other implementations made."""

import json
import warnings

import pytest

from p2pident import InvalidSignature, NodeId, PeerId, PrivateKey, PublicKey
from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident.errors import PeerIdMismatch, SecurityWarning, WrongPassword
from p2pident.formats import Multikey, describe_key, dump_key, load_key
from p2pident.handshake import verify_certificate
from p2pident.records import PeerRecord
from tests.support import GO_VECTORS, id_of, write_secret


def read(path):
    entries = json.loads(path.read_text())
    assert entries
    return entries


def check_key(private, public, peer_id, cid):
    key = PrivateKey.from_protobuf(bytes.fromhex(private))
    assert (key.to_protobuf().hex(), key.public_key.to_protobuf().hex()) == (private, public)
    assert PublicKey.from_protobuf(bytes.fromhex(public)) == key.public_key
    assert (str(id_of(key)), id_of(key).to_cid()) == (peer_id, cid)
    assert PeerId.parse(peer_id) == PeerId.parse(cid) == id_of(key)


def test_what_go_libp2p_emitted(kind, key):
    vector = GO_VECTORS[kind]
    check_key(*(vector[name] for name in ("private_key", "public_key", "peer_id", "cid")))
    message, signature = bytes.fromhex(vector["message"]), bytes.fromhex(vector["signature"])
    key.public_key.verify(message, signature)
    assert kind.startswith("p") or key.sign(message) == signature
    record = PeerRecord.open(bytes.fromhex(vector["envelope"]))
    assert record == PeerRecord(vector["peer_id"], vector["addresses"], vector["seq"])
    assert verify_certificate(bytes.fromhex(vector["certificate"])).peer_id == id_of(key)


def test_the_specifications_keys(vectors):
    for entry in read(vectors / "libp2p/keys.json"):
        check_key(entry["private"], entry["public"], entry["peer_id"], entry["cid"])


@pytest.mark.parametrize("number", [0, 2, 3])
def test_go_libp2ps_fixtures(vectors, number):
    private, public, signature = (
        (vectors / f"libp2p/go-fixtures/{number}.{part}").read_bytes()
        for part in ("priv", "pub", "sig")
    )
    key, message = PrivateKey.from_protobuf(private), b"Libp2p is the _best_!"
    assert (key.to_protobuf(), key.public_key.to_protobuf()) == (private, public)
    PublicKey.from_protobuf(public).verify(message, signature)
    assert number == 3 or key.sign(message) == signature


def test_the_specifications_certificates(vectors):
    for entry in read(vectors / "libp2p/tls-certificates.json"):
        der = bytes.fromhex(entry["der"])
        if entry["peer_id"] is None:
            with pytest.raises(InvalidSignature):
                verify_certificate(der)
        else:
            assert str(verify_certificate(der).peer_id) == entry["peer_id"]


def test_noise_xx(vectors):
    for entry in read(vectors / "noise/xx.json"):
        initiator, responder = (
            NoiseXX(
                KeyPair(bytes.fromhex(entry[f"{role}_static"])),
                bytes.fromhex(entry[f"{role}_prologue"]),
                KeyPair(bytes.fromhex(entry[f"{role}_ephemeral"])),
            )
            for role in ("init", "resp")
        )

        def steps(initiator=initiator, responder=responder):
            yield initiator.write_1, responder.read_1
            yield responder.write_2, initiator.read_2
            yield initiator.write_3, responder.read_3
            ours, theirs = initiator.split(), responder.split()
            yield from [(theirs[1].encrypt, ours[1].decrypt), (ours[0].encrypt, theirs[0].decrypt)]
            yield theirs[1].encrypt, ours[1].decrypt

        for (write, read_back), message in zip(steps(), entry["messages"], strict=True):
            assert write(bytes.fromhex(message["payload"])).hex() == message["ciphertext"]
            assert read_back(bytes.fromhex(message["ciphertext"])).hex() == message["payload"]
        assert initiator.hash.hex() == responder.hash.hex() == entry["handshake_hash"]


def test_multikeys(vectors):
    for entry in read(vectors / "multikey/keys.json"):
        data, password = bytes.fromhex(entry["hex"]), entry.get("password")
        assert Multikey.from_bytes(data).to_bytes() == data
        assert describe_key(data).comment == "test key"
        for spelling in (data, "f" + entry["hex"]):
            key = load_key(spelling, password, expect=entry["peer_id"])
            assert str(id_of(key)) == entry["peer_id"]
        if password:
            assert dump_key(key, "hex").decode() == entry["seed"]
        else:
            assert dump_key(key, "multikey-rs", comment="test key") == data


def test_a_multikey_with_no_tag_cannot_tell_a_wrong_password(vectors):
    *tagged, untagged = (e for e in read(vectors / "multikey/keys.json") if "password" in e)
    for entry in tagged:
        with pytest.raises(WrongPassword):
            load_key(bytes.fromhex(entry["hex"]), "wrong")
    data = bytes.fromhex(untagged["hex"])
    with pytest.warns(SecurityWarning, match="no authentication tag"):
        assert str(id_of(load_key(data, untagged["password"]))) == untagged["peer_id"]
    with pytest.raises(PeerIdMismatch):
        load_key(data, "wrong", expect=untagged["peer_id"])
    with warnings.catch_warnings(action="ignore"):
        again = Multikey.from_bytes(data).decrypt(untagged["password"]).encrypt("new", rounds=1)
    with pytest.raises(WrongPassword):  # so it was written with a tag
        again.decrypt("wrong")


def test_go_dep2ps_files(vectors):
    for entry in read(vectors / "dep2p/expected.json"):
        plain, encrypted = ((vectors / "dep2p" / name).read_bytes() for name in entry["files"])
        key = load_key(plain)
        assert load_key(encrypted, entry["password"]) == key
        assert (str(key.key_type), dump_key(key, "dep2p")) == (entry["type"], plain)
        assert dump_key(key.public_key, "dep2p")[5:].hex() == entry["public_raw"]
        node_id = NodeId.from_public_key(key.public_key, derivation="go-dep2p")
        assert str(node_id) == entry["go_dep2p_id"]
        with pytest.raises(WrongPassword):
            load_key(encrypted, "wrong")


def test_an_unchecked_multikey_is_not_converted_over_itself(vectors, cli, tmp_path):
    entry = next(e for e in read(vectors / "multikey/keys.json") if "no tag" in e["about"])
    write_secret(tmp_path / "key", bytes.fromhex(entry["hex"]))
    convert = ("convert", "key", "--to", "p2pident", "-o", "key", "--force", "--no-password")
    assert "would lose" in cli.fails(*convert, password="wrong")
    cli.ok(*convert, "--expect", entry["peer_id"], password=entry["password"])
    assert cli.ok("id", "key") == entry["peer_id"]
