"""No remedy that we print leads to a secret on the screen, and no error quotes a piece of one."""

import base64
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from p2pident import PeerId, errors
from p2pident._wire import multibase
from p2pident.formats import dump_key, load_key
from p2pident.keys import ed25519
from p2pident.keys.base import wrap
from tests.formats.leaks import shows
from tests.formats.test_halves import LEAKY_ID, OTHER_ID, SEED, TRUE_ID
from tests.support import key_of, write_secret

BASE58 = multibase.encode_base58(SEED)
FORMS = {
    "binary": bytes,
    "hex": lambda secret: secret.hex().encode(),
    "base64": base64.b64encode,
    "base32": base64.b32encode,
    "base58": lambda secret: multibase.encode_base58(secret).encode(),
    "protobuf": lambda secret: wrap(1, secret),
    "protobuf in base64": lambda secret: base64.b64encode(wrap(1, secret)),
    "prefixed": lambda secret: b"ed25519:" + base64.b64encode(secret),
    "in a variable": lambda secret: b"PORT=1\nNODE_SECRET_KEY=" + secret.hex().encode(),
}
ENCODINGS = [(), ("--from", "hex"), ("--from", "base58"), ("--from", "raw")]


def points():
    """Only a secret that happens to be a valid point can be misread, so draw those."""
    starts = st.integers(2**250, 2**256 - 2**20)
    return starts.map(lambda n: next(filter(ed25519.is_point, bytes_from(n))))


def bytes_from(start):
    return (number.to_bytes(32) for number in range(start, 2**256))


def options_in(message):
    found = re.findall(r"(--from|--type|--field) (?!with\b|for\b|and\b|to\b)([\w.-]+)", message)
    if "--type" in message:
        found += [("--type", name) for name in ("ed25519", "secp256k1", "ecdsa")]
    return found


@pytest.mark.parametrize("form", FORMS)
@given(secret=points(), name=st.sampled_from(["key", "seed", "secret-key", "node.key", "-"]))
@example(secret=SEED, name="key")
@settings(max_examples=4)
def test_following_our_remedies_never_prints_a_secret_in_silence(
    quick_cli, tmp_path, form, secret, name
):
    data = FORMS[form](secret)
    write_secret(tmp_path / name, data)
    waiting, tried = [dict([each] if each else []) for each in ENCODINGS], []
    while waiting:
        tried.append(options := waiting.pop())
        done = quick_cli.run("id", name, *sum(options.items(), ()), stdin=data)
        said = done.stderr.decode()
        assert not shows(said, secret), options
        assert not shows(done.stdout.decode(), secret) or "holds the secret" in said, options
        if done.returncode:
            waiting += [
                x for each in options_in(said) if (x := options | dict([each])) not in tried
            ]


SPELLINGS = [bytes.hex, lambda x: f"0x{x.hex()}", lambda x: base64.b64encode(x).decode()]
# What a secret must start with to have the shape of an inlined key's ID, or of an ENR.
DISGUISES = [b"\0\x1e", b"\0\x1e\x08\x01\x12\x1a", b"\xf8\x1e\xb8\x40", b"\x12\x20", b""]


@given(
    rest=st.binary(min_size=32, max_size=32).filter(lambda x: len(set(x)) > 16) | points(),
    start=st.sampled_from(DISGUISES),
    spell=st.sampled_from(SPELLINGS),
)
@settings(derandomize=True, max_examples=40)
def test_no_spelling_of_an_id_lets_a_secret_through(quick_cli, tmp_path, rest, start, spell):
    secret = (start + rest)[:32]
    named_so = [("secret-key", "{}"), ("-", "PRIVATE_KEY={}"), ("-", '{{"seed": "{}"}}')]
    for data, places in (
        (secret, [("-", "{}")]),
        (b"\0\x24" + wrap(2, secret), [("-", "{}")]),
        (b"\x12\x20" + secret, named_so),
        (b"\0\x24" + wrap(1, secret), named_so),
    ):
        for name, around in places:
            write_secret(tmp_path / name, text := around.format(spell(data)).encode())
            for options in ([], ["--lines"], ["--field", "seed"]):
                done = quick_cli.run("id", name, *options, stdin=text)
                assert not shows((done.stdout + done.stderr).decode(), secret), (text, options)


def test_an_encoding_does_not_say_which_half(quick_cli, tmp_path):
    write_secret(tmp_path / "key", BASE58.encode())
    for options in ((), ("--type", "ed25519")):
        assert "base58-private" in quick_cli.fails("id", "key", "--from", "base58", *options)
    with pytest.raises(errors.AmbiguousKey):
        load_key(BASE58, format="base58")
    assert quick_cli.ok("id", "key", "--from", "base58-private", "--type", "ed25519") == TRUE_ID
    for expected in (TRUE_ID, LEAKY_ID):
        assert quick_cli.ok("id", "key", "--expect", expected) == expected
    (tmp_path / "key.pub").write_text(BASE58)
    assert quick_cli.ok("id", "key.pub", "--from", "base58") == LEAKY_ID
    assert quick_cli.ok("id", BASE58, "--from", "base58-public") == LEAKY_ID


@pytest.mark.parametrize(
    ("format", "form"),
    [
        ("raw-public", "hex"),
        ("base58-public", "base58"),
        ("libp2p", "protobuf"),
        ("libp2p-base64", "protobuf in base64"),
        ("prefixed-public", "prefixed"),
    ],
)
def test_a_public_format_on_a_file_named_as_a_secret(quick_cli, tmp_path, format, form):
    for name in ("secret-key", "key.pub"):
        write_secret(tmp_path / name, FORMS[form](SEED))
    assert b"holds the secret" in quick_cli.run("id", "secret-key", "--from", format).stderr
    assert quick_cli.ok("id", "key.pub", "--from", format) == LEAKY_ID
    refusal = quick_cli.fails("id", "secret-key", "--from", format, "--expect", OTHER_ID)
    assert LEAKY_ID not in refusal


def test_what_is_usually_public_gets_a_warning_under_a_secrets_name(quick_cli, tmp_path):
    point = key_of("p256").public_key
    for data in (f"ed25519:{BASE58}".encode(), dump_key(point, "hex")):
        write_secret(tmp_path / "secret-key", data)
        options = ("--from", "near") if b":" in data else ("--type", "ecdsa")
        assert b"holds the secret" in quick_cli.run("id", "secret-key", *options).stderr


def test_a_file_named_as_a_secret_is_not_advised_to_be_public(quick_cli, tmp_path):
    for form in ("hex", "base58"):
        write_secret(tmp_path / "secret-key", FORMS[form](SEED))
        assert "-public" not in quick_cli.fails("id", "secret-key")


@pytest.mark.parametrize("format", ["libp2p-base64", "hex", "base58", "prefixed", "pem", "jwk"])
@pytest.mark.parametrize("mark", ["=", ": ", ".", " ", "\nKEY="])
def test_no_error_quotes_a_piece_of_a_damaged_key(quick_cli, tmp_path, format, mark):
    text = dump_key(key_of("ed25519"), format).decode()
    runs = re.findall(r"[\w+/-]{40,}", text)
    pieces = {run[at : at + 8] for run in runs for at in range(len(run) - 7)}
    for at in range(9, len(text), 17):
        for damaged in (text[:at] + mark + text[at:], text[at : at + 30] + mark + text, text[:at]):
            write_secret(tmp_path / "file", damaged.encode())
            for argument in ("file", damaged):
                said = quick_cli.run("id", "--", argument).stderr.decode()
                assert not [piece for piece in pieces if piece in said], said


def test_the_check_itself_sees_a_secret_in_an_id():
    assert shows(f"it is {PeerId.parse(LEAKY_ID).to_cid()}.", SEED)
    assert shows(LEAKY_ID, SEED)
    assert not shows(TRUE_ID, SEED)
