"""Each limit, in a process whose memory and CPU time are capped."""

import json
import subprocess
import sys

import pytest

from p2pident._wire import der, ssh, varint
from p2pident.formats import Multikey, dump_key
from p2pident.formats.source import armor
from p2pident.keys import rsa
from p2pident.keys.base import wrap
from tests.support import CHEAP, PASSWORD, ROOT, body_of, id_of, key_of, node_key_of, write_secret

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
KEY = key_of("ed25519")
MIB = 2**20


def capped():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (600 * MIB, 600 * MIB))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def node_key_asking(memory_kib, passes, lanes):
    body = body_of(dump_key(KEY, "p2pident", PASSWORD, cost=CHEAP))[:-8]
    body = body[:40] + b"".join(n.to_bytes(4) for n in (memory_kib, passes, lanes)) + body[52:]
    return node_key_of(body)


def openssh_asking(rounds):
    body = body_of(dump_key(KEY, "openssh", PASSWORD))
    at = body.index(ssh.string(b"bcrypt")) + 10 + 4 + 20
    return armor("OPENSSH PRIVATE KEY", body[:at] + rounds.to_bytes(4) + body[at + 4 :])


def multikey_asking(rounds):
    sealed = Multikey.from_key(KEY).encrypt(PASSWORD, rounds=1)
    return Multikey(sealed.codec, "", {**sealed.attributes, 9: varint.encode(rounds)}).to_bytes()


def huge_rsa():
    return wrap(0, rsa._spki(rsa._pkcs1(2**4_000_000 + 1, 65537)))


def pkcs8_asking(kdf_oid, *costs):
    def algorithm(oid, *parameters):
        return der.encode(der.SEQUENCE, der.encode(der.OID, bytes.fromhex(oid)), *parameters)

    cost = der.encode(der.OCTET_STRING, bytes(16)), *map(der.encode_integer, costs)
    kdf = algorithm(kdf_oid, der.encode(der.SEQUENCE, *cost))
    scheme = algorithm("2a864886f70d01050d", der.encode(der.SEQUENCE, kdf))
    return der.encode(der.SEQUENCE, scheme, der.encode(der.OCTET_STRING, bytes(64)))


def laughs():
    levels = (f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]" for n in range(20))
    return "\n".join(["a0: &a0 ha", *levels]).encode()


def keystore_asking(**cost):
    crypto = {"cipher": "aes-128-ctr", "cipherparams": {"iv": "00" * 16}, "kdf": "scrypt"}
    crypto |= {"ciphertext": "00" * 32, "mac": "00" * 32, "kdfparams": cost | {"salt": "00"}}
    return json.dumps({"crypto": crypto}).encode()


FILES = {
    "Argon2 memory": (lambda: node_key_asking(MIB + 1, 1, 1), "limit of 1,048,576"),
    "Argon2 passes": (lambda: node_key_asking(8, 2**32 - 1, 1), "limit of 16"),
    "Argon2 lanes": (lambda: node_key_asking(1024, 1, 65), "limit of 64"),
    "Argon2 past the cap": (lambda: node_key_asking(MIB, 1, 1), "more memory"),
    "OpenSSH rounds": (lambda: openssh_asking(2**32 - 1), "limit of 1,000"),
    "Multikey rounds": (lambda: multikey_asking(1001), "limit of 1,000"),
    "PBKDF2 rounds": (
        lambda: pkcs8_asking("2a864886f70d01050c", 10_000_001),
        "limit of 10,000,000",
    ),
    "scrypt": (lambda: pkcs8_asking("2b06010401da47040b", 2**21, 8, 1), "limit of 1,048,576"),
    "RSA modulus": (huge_rsa, "2048 to 8192"),
    "one byte too many": (lambda: bytes(MIB + 1), "limit of 1 MiB"),
    "a long ID": (lambda: b"12D3KooW" + b"z" * 600, "limit of 512"),
    "base58": (lambda: b"z" * MIB, "no known key format"),
    "base36": (lambda: b"k" * MIB, "no known key format"),
    "blanks": (lambda: b" " * (MIB - 1) + b"!", "no known key format"),
    "slashes": (lambda: b"/p2p/a" * (MIB // 6), "limit of 512"),
    "SSH names": (lambda: b" ssh-a " * (MIB // 7), "no known key format"),
    "BEGIN lines": (lambda: b"-----BEGIN " * (MIB // 11), "cut short"),
    "nested JSON": (lambda: b'{"keys":' + b"[" * (MIB - 8), "limit of 32"),
    "nested YAML": (lambda: b"a: " + b"[" * (MIB - 3), "limit of 32"),
    "YAML's laughs": (laughs, "limit of 20,000"),
    "YAML aliases": (lambda: b"a: &a b\nc: [" + b"*a," * 200_000 + b"]", "limit of 1,000 aliases"),
    "a long value aliased": (
        lambda: b"a: &a " + b"x " * 400_000 + b"\nc: [" + b"*a," * 900 + b"]",
        "4 MiB",
    ),
    "YAML values": (lambda: b"a:\n" + b"- b\n" * 200_000, "limit of 20,000"),
    "JSON values": (lambda: b'{"a":[' + b"0," * 400_000 + b"0]}", "limit of 20,000"),
    "variables": (lambda: b"A=b\n" * 200_000, "limit of 20,000"),
    "open quotes": (lambda: (b"A='" + b"x" * 40 + b'\nB="\\\n') * 9_000, "no key"),
    "a long variable": (lambda: b"A=b" + b" " * (MIB - 4) + b"c", "no key"),
    "nested variables": (lambda: b"A=" * (MIB // 2), "limit of"),
    "keys in a document": (
        lambda: b"".join(b"K%d=%s\n" % (n, dump_key(KEY, "libp2p-base64")) for n in range(9000)),
        "limit of 64",
    ),
    "aliased base58": (
        lambda: b"key: &a " + b"z" * 4000 + b"\nkeys: [" + b"*a," * 999 + b"]",
        "64",
    ),
    "long values": (lambda: json.dumps({"a": ["z" * 8000] * 120}).encode(), "holds no key"),
    "IDs and hashes": (
        lambda: json.dumps({"ids": [str(id_of(KEY))] * 8000, "h": ["ab" * 32] * 7000}).encode(),
        "holds no key",
    ),
    "keys among variables": (
        lambda: (
            b"".join(b"K%d_KEY=%s\n" % (n, dump_key(KEY, "hex")) for n in range(60))
            + b"".join(b"V%d_PUBLIC_KEY=1\n" % n for n in range(19_000))
        ),
        "--field",
    ),
    "a long name": (
        lambda: json.dumps({"A" * 500_000: dict.fromkeys(range(10_000), "a" * 33)}).encode(),
        "holds no key",
    ),
    "keys in PEM": (lambda: dump_key(key_of("rsa"), "pem") * 500, "limit of 64"),
    "a keystore's memory": (lambda: keystore_asking(n=2**21, r=8, p=1), "limit of 1,048,576"),
    "a keystore's passes": (lambda: keystore_asking(n=2, r=1, p=17), "limit of 16"),
    "a keystore past the cap": (lambda: keystore_asking(n=2**20, r=8, p=1), "more memory"),
    "an ENR": (lambda: b"enr:" + b"A" * 500, "limit of 300"),
    "Multikeys": (lambda: Multikey(1).to_bytes() * (MIB // 4), "limit of 1,024"),
    "protobuf groups": (lambda: b"\x08\x01\x12\x00" + b"\x0b" * (MIB - 4), "ends inside"),
}


@pytest.mark.parametrize("case", FILES)
def test_a_key_file(cli, tmp_path, case):
    make, message = FILES[case]
    write_secret(tmp_path / "key", make())
    assert message in cli.fails("init", "key", password=PASSWORD, setup=capped)


@pytest.mark.parametrize(
    "arguments",
    [
        ["id", "/dev/zero"],
        ["id", "--lines", "/dev/zero"],
        ["init", "/dev/urandom"],
        ["init", "key", "--password-file", "/dev/zero"],
        ["verify", id_of(KEY), "/dev/zero", "00" * 64],
        ["skykey", "list", "/dev/zero"],
    ],
    ids=lambda arguments: " ".join(map(str, arguments[:2])),
)
def test_an_endless_file(cli, arguments):
    assert "past the limit" in cli.fails(*arguments, setup=capped)


ENDLESS_PEER = """
import itertools
from p2pident import P2PIdentError
from p2pident.handshake import Multistream
from p2pident.handshake import NoiseHandshake
from p2pident.records import PeerRecord
from tests.support import key_of

def flood(machine, *pieces):
    machine.start()
    for piece in itertools.chain(pieces, itertools.repeat(pieces[-1])):
        machine.receive(piece)

header = b"\\x13/multistream/1.0.0\\n"
for attempt in (
    lambda: flood(Multistream(["/noise"], initiator=False), header, b"\\xff" * 4096),
    lambda: flood(Multistream(["/noise"], initiator=False), header, b"\\3/x\\n"),
    lambda: flood(NoiseHandshake(key_of("ed25519"), initiator=False), b"\\xff" * 4096),
    lambda: PeerRecord.open(bytes(2**20 + 1)),
    lambda: PeerRecord.open(b"\\x0a\\x00" * 2**19),
):
    try:
        attempt()
    except P2PIdentError as error:
        print(type(error).__name__)
"""


def test_an_endless_peer():
    command = [sys.executable, "-c", ENDLESS_PEER]
    printed = subprocess.check_output(command, cwd=ROOT, preexec_fn=capped, text=True, timeout=120)
    limit, malformed = "LimitExceeded", "MalformedMessage"
    assert printed.split() == [limit, limit, malformed, limit, malformed]
