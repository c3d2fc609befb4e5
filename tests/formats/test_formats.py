"""Every format with every key, clean and as people save it."""

import base64
import codecs
import json
import re
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import PrivateKey
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    P2PIdentError,
    PasswordRequired,
    PrivateKeyRequired,
    UnsupportedKey,
    WrongPassword,
)
from p2pident.formats import FORMATS, describe_key, dump_key, load_key
from p2pident.keys import bare
from tests.support import CHEAP, KINDS, PASSWORD, id_of, key_of

ALL, CURVES = set(KINDS), set(KINDS) - {"rsa"}
COMMON = {
    **dict.fromkeys(
        ["libp2p", "libp2p-base64", "pem", "der", "jwk", "multikey", "multikey-rs"], ALL
    ),
    "openssh": ALL - {"secp256k1"},
    "dep2p": ALL - {"p384", "p521"},
    "dep2p-spec": {"ed25519", "p256", "rsa"},
    "prefixed": {"ed25519"},
}
PRIVATE = COMMON | {
    "p2pident": ALL,
    "py-libp2p": {"ed25519", "secp256k1", "rsa"},
    "raw": CURVES,
    "hex": CURVES,
    "base58": {"ed25519"},
    "base58-private": {"ed25519"},
    "prefixed-private": {"ed25519"},
    "phrase": {"ed25519", "secp256k1", "p256"},
    **dict.fromkeys(
        ["kubo", "ipfs-cluster", "lotus", "celestia", "spacemesh", "helia", "jvm-libp2p"], ALL
    ),
    **dict.fromkeys(
        ["cometbft", "rollkit", "storacha", "forest", "w3name", "substrate", "go-dep2p"],
        frozenset({"ed25519"}),
    ),
    **dict.fromkeys(
        ["lighthouse", "prysm", "teku", "lodestar", "geth", "op-node", "charon", "nwaku"],
        frozenset({"secp256k1"}),
    ),
}
PUBLIC = COMMON | {
    "did-key": ALL,
    "raw-public": CURVES,
    "base58": CURVES,
    "base58-public": CURVES,
    "hex": CURVES,
    "prefixed-public": {"ed25519"},
}
ENCRYPTING = [
    *("p2pident", "pem", "der", "openssh", "js-keychain"),
    *("dep2p", "dep2p-spec", "multikey", "multikey-rs"),
]
# These do not say all that they are, so reading one may take an option.
BARE = {"raw", "hex", "raw-public", "base58", "py-libp2p", "libp2p", "prefixed"}
BARE |= {"prefixed-private", "prefixed-public", "phrase", "jvm-libp2p", "substrate"}
BARE |= {"base58-private", "base58-public"}
BARE |= {"lighthouse", "prysm", "geth", "op-node", "charon", "nwaku"}
UNABLE = (UnsupportedKey, InvalidArgument, PrivateKeyRequired, PasswordRequired)


def check_round_trip(half, kind, format):
    is_private = isinstance(half, PrivateKey)
    if kind not in (PRIVATE if is_private else PUBLIC).get(format, ()):
        with pytest.raises(UNABLE):
            dump_key(half, format)
        return
    data = dump_key(half, format)
    try:
        assert load_key(data) == half
    except P2PIdentError as error:
        assert format in BARE
        # A long scalar that starts as another format does is refused as a damaged one of those.
        assert kind in ("p384", "p521") or re.search("key_type=|format=", str(error))
        exact = f"{format}-{'private' if is_private else 'public'}".replace("hex-", "raw-")
        assert load_key(data, None, exact if exact in FORMATS else format, half.key_type) == half


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_with_every_key(kind, key, format):
    check_round_trip(key, kind, format)
    check_round_trip(key.public_key, kind, format)


STARTS_OF_OTHER_FORMATS = [
    *(b"\0\0\0", b"\x80", b"\xff\xfe", b"\xef\xbb\xbf", b'{"a":', b"A=", b"a: ", b"enr:"),
    *(b"\x08\x01\x12", b"\x08\x02\x12\x1c", b"\x08\x02\x12\x3c", b"\x12\x20", b"\x30\x1e"),
    *(b"\x3a\x01\x00\x01\x01\x1a", b"\x02\0\0\0\x1b", b"DEP2P-KEY", b"-----BEGIN "),
]


@st.composite
def curve_keys(draw):
    kind = draw(st.sampled_from(sorted(CURVES)))
    curve = key_of(kind).public_key.curve
    size = bare.SECRET_SIZES[curve]
    # Edge bytes at the ends are what trimming and dropped zeros would damage.
    edge = st.sampled_from([b"\0", b"\n", b"\r", b" ", b'"', b"\x3a", b"\x08", b"0", b"#"])
    start = draw(edge | st.sampled_from(STARTS_OF_OTHER_FORMATS))
    middle = size - len(start) - 2
    secret = start + draw(st.binary(min_size=middle, max_size=middle)) + b"\1" + draw(edge)
    return kind, bare.private_key(curve, b"\0" + secret[1:] if size == 66 else secret)


@given(curve_keys())
@settings(max_examples=100)
def test_no_key_is_ever_misread(drawn):
    kind, key = drawn
    for format in set(FORMATS) - {"helia"}:  # which is slow, and encrypts the bytes at stake
        check_round_trip(key, kind, format)
        check_round_trip(key.public_key, kind, format)


@pytest.mark.parametrize("format", ENCRYPTING)
@pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])
def test_encryption(key, format):
    data = dump_key(key, format, PASSWORD, cost=CHEAP)
    assert describe_key(data).encrypted
    assert bare.private_bytes(key)[-16:] not in data
    assert load_key(data, PASSWORD.encode()) == key
    with pytest.raises(WrongPassword):
        load_key(data, "another")
    with pytest.raises(PasswordRequired):
        load_key(data)


@pytest.mark.parametrize("format", sorted(set(PRIVATE) - {*ENCRYPTING, "helia"}))
def test_a_password_is_never_dropped(format):
    with pytest.raises(InvalidArgument, match="cannot hold a password"):
        dump_key(key_of(min(PRIVATE[format])), format, PASSWORD)


SAVED_AS = {
    "a byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: (text + "\n").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16, unmarked": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: (text + "\n").replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n\n" + text.replace("\n", "\n\n") + "\n\n",
    "indented": lambda text: textwrap.indent(text, "    "),
    "double quotes": lambda text: f'"{text}"\n',
    "single quotes": lambda text: f"'{text}'",
    "literal line ends": lambda text: text.replace("\n", "\\n") + "\\n",
    "a JSON string": json.dumps,
    "a Markdown fence": lambda text: f"```text\n{text}\n```\n",
    "a comment": lambda text: f"# the node's key\n{text}\n",
}
TEXT_FORMATS = ["p2pident", "pem", "openssh", "jwk", "libp2p-base64", "hex", "base58"]


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_files_as_people_save_them(saved_as):
    key = key_of("ed25519")
    cases = [(key, format) for format in TEXT_FORMATS]
    cases += [(key.public_key, format) for format in ("pem", "openssh", "did-key", "libp2p-base64")]
    for half, format in cases:
        saved = SAVED_AS[saved_as](dump_key(half, format).decode().strip())
        assert load_key(saved, key_type=key.key_type) == half, format


@pytest.mark.parametrize("format", ["p2pident", "pem", "openssh"])
def test_text_around_a_block(format):
    key = key_of("p256")
    text = dump_key(key, format).decode()
    assert load_key(f"Bag Attributes\n  name: caf\xe9\n{text}Thanks!".encode("latin-1")) == key
    assert load_key(text.replace("\n", " ")) == key
    assert load_key('NODE_KEY="' + text.replace("\n", "\\n") + '"') == key


def test_spellings_of_the_protobuf(key):
    data = key.to_protobuf()
    for text in (
        base64.encodebytes(data),
        base64.urlsafe_b64encode(data),
        base64.b64encode(data).rstrip(b"="),
        b"m" + base64.b64encode(data).rstrip(b"="),
        data.hex(),
        "0x" + data.hex().upper(),
    ):
        assert load_key(text) == key


@pytest.mark.parametrize("last", [b"\n", b"\r", b" ", b"\0"])
def test_binary_is_never_trimmed(last):
    key = bare.private_key("secp256k1", bytes(range(1, 32)) + last)
    assert load_key(key.to_protobuf()) == load_key(key.to_raw(), key_type=key.key_type) == key


def test_kubo_and_js_json(key):
    private, public = (dump_key(k, "libp2p-base64").decode() for k in (key, key.public_key))
    config = {"Addresses": {}, "Identity": {"PeerID": str(id_of(key)), "PrivKey": private}}
    assert load_key(json.dumps(config, indent=2)) == key
    assert describe_key(json.dumps(config)).format == "kubo-config"
    js = {"id": str(id_of(key)), "pubKey": public}
    assert load_key(json.dumps(js)) == key.public_key
    assert load_key(json.dumps(js | {"privKey": private})) == key


def test_the_jwk_of_rfc_8037():
    fields = {
        "kty": "OKP",
        "crv": "Ed25519",
        "d": "nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A",
        "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo",
    }
    key = load_key(json.dumps(fields))
    assert key.public_key.to_raw().hex().startswith("d75a980182b10ab7d54bfed3c964073a")
    assert json.loads(dump_key(key, "jwk")) == fields
    assert load_key(json.dumps({"keys": [fields]})) == key


def test_an_rsa_jwk_without_its_primes():
    fields = json.loads(dump_key(key := key_of("rsa"), "jwk"))
    loaded = load_key(json.dumps({name: fields[name] for name in ("kty", "n", "e", "d")}))
    assert loaded.sign(b"message") == key.sign(b"message")


def test_pkcs8_with_the_public_half_as_rust_writes_it():
    key = key_of("ed25519")
    head = bytes.fromhex("3051020101300506032b657004220420") + key.to_raw()[:32] + b"\x81\x21\0"
    assert load_key(head + key.public_key.to_raw()) == key
    with pytest.raises(InvalidKey, match="does not match"):
        load_key(head + PrivateKey.generate().public_key.to_raw())


@pytest.mark.parametrize("kind", ["secp256k1", "p256"])
def test_an_uncompressed_point_names_its_curve(key):
    assert load_key(dump_key(key.public_key, "der")[-65:].hex()) == key.public_key
