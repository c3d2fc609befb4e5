"""Certificates, enodes, ENRs and Kubo's listings, each of which names a peer."""

from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident import NodeId, PeerId, errors
from p2pident._wire import multibase
from p2pident.formats import dump_key, load_key
from p2pident.handshake import create_certificate
from p2pident.ids import to_did_key
from p2pident.keys import library
from tests.support import flip, id_of, key_of

KEY = key_of("ed25519")
# The example of EIP-778, and the key that it gives.
ENR = (
    "enr:-IS4QHCYrYZbAKWCBRlAy5zzaDZXJBGkcnh4MHcBFZntXNFrdvJjX04jRzjzCBOonrkTfj499SZuOh8R33Ls8RRcy5"
    "wBgmlkgnY0gmlwhH8AAAGJc2VjcDI1NmsxoQPKY0yuDUmstAHYpMa2_oxVtw0RW_QAdpzBQA8yWM0xOIN1ZHCCdl8"
)
ENR_SECRET = "b71c71a67e1177ad4e901695e1b4b9ee17ae16c6668d313eac2f96dbcda3f291"


def test_a_certificate_names_its_peer_and_not_its_own_key(key):
    tls = create_certificate(key)
    certificate, throwaway = tls.certificate_pem, tls.private_key_pem
    for data in (tls.der, certificate, certificate + throwaway, throwaway + certificate):
        assert load_key(data) == key.public_key
    assert load_key(certificate + throwaway, format="pem") == key.public_key
    assert load_key(certificate + dump_key(key, "pem")) == key
    assert load_key(f'CERT="{certificate.decode()}"\nKEY="{throwaway.decode()}"') == key.public_key


def rebuilt(tls, extension, days=0):
    old, shift = tls.certificate, timedelta(days=days)
    times = old.not_valid_before_utc + shift, old.not_valid_before_utc + shift + timedelta(days=1)
    builder = x509.CertificateBuilder(old.issuer, old.subject, old.public_key(), 1, *times)
    if extension is not None:
        builder = builder.add_extension(extension, False)
    return builder.sign(tls.private_key, hashes.SHA256()).public_bytes(Encoding.PEM)


def test_certificates_that_are_expired_forged_or_not_libp2ps():
    tls, other = create_certificate(KEY), create_certificate(key_of("p256"))
    assert load_key(rebuilt(tls, tls.certificate.extensions[0].value, -30)) == KEY.public_key
    with pytest.raises(errors.InvalidSignature):
        load_key(rebuilt(tls, other.certificate.extensions[0].value) + tls.private_key_pem)
    with pytest.raises(errors.AmbiguousKey):
        load_key(tls.certificate_pem + other.certificate_pem)
    with pytest.raises(errors.UnsupportedKey, match="no libp2p extension"):
        load_key(rebuilt(tls, None))
    assert load_key(rebuilt(tls, None) + tls.private_key_pem) == load_key(tls.private_key_pem)


def test_an_enr():
    assert (
        load_key(ENR) == load_key(f'"{ENR}="\r\n') == load_key(ENR_SECRET, format="geth").public_key
    )
    record = multibase.decode_base64(ENR[4:])
    for index in range(len(record)):
        for damaged in (flip(record, index), record[:index]):
            with pytest.raises(errors.P2PIdentError):
                load_key("enr:" + multibase.encode_base64url(damaged))


def test_an_enode_and_ethereums_public_keys(quick_cli):
    key = key_of("secp256k1").public_key
    numbers = library.public_to(key).public_numbers()
    point = f"{numbers.x:064x}{numbers.y:064x}"
    enode = f"enode://{point}@127.0.0.1:30303?discport=30301"
    for text in (enode, f"enode://{point}", point, f"0x{point}", f"04{point}"):
        assert quick_cli.ok("id", text) == str(id_of(key))
    with pytest.raises(errors.DamagedData):
        load_key(enode.replace(point, point[2:]))


def test_kubos_list_of_keys(quick_cli):
    ids = [id_of(key_of(kind)) for kind in ("ed25519", "rsa", "secp256k1")]
    listing = "".join(f"{each.to_cid('base36')}  my key \n" for each in ids).encode()
    assert quick_cli.ok("id", "--lines", "-", stdin=listing).split() == list(map(str, ids))
    assert "--lines" in quick_cli.fails("id", "-", stdin=listing)
    assert "--lines" in quick_cli.fails("id", f"{ids[0]} {ids[1]}")


@pytest.mark.parametrize("kind", ["ed25519", "p256"])
def test_each_form_of_id(quick_cli, key):
    public, peer_id = key.public_key, id_of(key)
    forms = {
        "base58": peer_id,
        "cid": peer_id.to_cid(),
        "ipns": peer_id.to_cid("base36"),
        "hex": bytes(peer_id).hex(),
        "hashed": PeerId.from_public_key(public, hashed=True),
        "did-key": to_did_key(public),
        "node-id": NodeId.from_public_key(public),
        "go-dep2p": NodeId.from_public_key(public, derivation="go-dep2p"),
    }
    line = dump_key(public, "libp2p-base64")
    for form, expected in forms.items():
        assert quick_cli.ok("id", line.decode(), "--as", form) == str(expected)
        assert quick_cli.ok("id", "--lines", "-", "--as", form, stdin=line) == str(expected)
    assert "is a hash" in quick_cli.fails("id", forms["hashed"], "--as", "did-key")
