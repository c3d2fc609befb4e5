"""A seed in the shape of a public key must never be printed inside an ID."""

import base64
import itertools
import json

import pytest

from p2pident import errors, store
from p2pident._wire import multibase
from p2pident.formats import dump_key, load_key
from p2pident.keys import ed25519
from p2pident.keys.base import wrap
from tests.support import id_of, key_of, write_secret


def seed(*, is_point):
    seeds = (number.to_bytes(4) * 8 for number in itertools.count(0x80000000))
    return next(each for each in seeds if ed25519.is_point(each) == is_point)


SEED = seed(is_point=True)
BINARY = wrap(1, SEED)
BASE64, HEX = base64.b64encode(BINARY).decode(), BINARY.hex()
TRUE_ID, LEAKY_ID = str(id_of(ed25519.from_seed(SEED))), str(id_of(ed25519.Public(SEED)))
OTHER_ID = str(id_of(key_of("p256")))


def test_bytes_given_to_load_key():
    plain = seed(is_point=False)
    assert load_key(wrap(1, plain)) == ed25519.from_seed(plain)
    assert load_key(HEX) == load_key(BINARY, format="libp2p") == ed25519.Public(SEED)
    for format in ("py-libp2p", "jvm-libp2p", "nabu"):
        assert load_key(BINARY, format=format) == ed25519.from_seed(SEED)
    with pytest.raises(errors.AmbiguousKey, match='"py-libp2p"` or `format="libp2p"'):
        load_key(BINARY)


@pytest.mark.parametrize(
    "text",
    [
        f"export P2P_SECRET_KEY='{BASE64}'",
        f"privKey={HEX}",
        f'seed = "{HEX}"\nport = 4001',
        f"LOG=info\nNODE_PRIVATEKEY={BASE64} # mine",
        f"node:\n  private_key: {BASE64}",
        json.dumps({"secret": {"value": BASE64}}),
        f"KEY={BASE64}\nPEER_ID={TRUE_ID}",
        f"KEY={BASE64}\nPUBLIC_KEY={ed25519.from_seed(SEED).public_key.to_protobuf().hex()}",
    ],
)
def test_a_name_or_an_id_beside_it_says_that_it_is_a_seed(quick_cli, tmp_path, text):
    write_secret(tmp_path / "file", text.encode())
    assert quick_cli.ok("id", "file") == quick_cli.ok("id", "-", stdin=text.encode()) == TRUE_ID
    if text.startswith("KEY="):
        assert quick_cli.ok("id", "file", "--field", "KEY") == TRUE_ID
    if "\n" not in text:
        assert quick_cli.ok("id", "--lines", "file") == TRUE_ID
        assert "is a private key" in quick_cli.fails("id", text)


@pytest.mark.parametrize("name", ["node-private.txt", "SECRET", "seed.b64", "seed-node.pub"])
@pytest.mark.parametrize("command", [["id"], ["id", "--lines"], ["inspect"]])
def test_a_file_named_as_private_is_refused(quick_cli, tmp_path, name, command):
    write_secret(tmp_path / name, BASE64.encode())
    refusal = quick_cli.fails(*command, name)
    assert "--from py-libp2p or --from libp2p" in refusal
    assert LEAKY_ID not in refusal


@pytest.mark.parametrize("data", [BINARY, BASE64.encode(), f"KEY={HEX}".encode()])
def test_an_expected_id_settles_it(quick_cli, tmp_path, data):
    write_secret(tmp_path / "file", data)
    for expected in (TRUE_ID, LEAKY_ID):
        assert quick_cli.ok("id", "file", "--expect", expected) == expected
    assert LEAKY_ID not in quick_cli.fails("id", "file", "--expect", OTHER_ID)
    assert store.load(tmp_path / "file", expect=TRUE_ID) == ed25519.from_seed(SEED)


@pytest.mark.parametrize(
    "text",
    [
        f"private_keys:\n  - {BASE64}",
        f"secrets:\n  nodeKey: {BASE64}",
        f"kind: Secret\nstringData:\n  key: {BASE64}",
    ],
)
def test_a_section_named_as_private_is_refused(quick_cli, text):
    assert "--from py-libp2p" in quick_cli.fails("id", "-", stdin=text.encode())


@pytest.mark.parametrize(
    ("name", "options"), [("PUBLIC_NODE_KEY", []), ("SECRET_KEY", ["--from", "libp2p-base64"])]
)
def test_what_only_seems_to_say_public_gets_a_warning(quick_cli, name, options):
    done = quick_cli.run("id", "-", *options, stdin=f"{name}={BASE64}".encode())
    assert b"holds the secret" in done.stderr


def test_a_wrong_id_beside_it_does_not_show_it(quick_cli):
    text = f"KEY={BASE64}\nPEER_ID={OTHER_ID}"
    assert LEAKY_ID not in quick_cli.fails("id", "-", stdin=text.encode())


def test_a_public_key_still_reads(quick_cli, tmp_path):
    for name, text in {"node.pub": BASE64, "env": f"LIBP2P_PUBLIC_KEY={HEX}"}.items():
        (tmp_path / name).write_text(text)
        assert quick_cli.ok("id", name) == LEAKY_ID
    assert quick_cli.ok("id", BASE64) == LEAKY_ID
    assert quick_cli.ok("id", "--lines", "-", stdin=HEX.encode()) == LEAKY_ID


@pytest.mark.parametrize("argument", ["identity.b64", "-"])
def test_any_other_text_gets_a_warning(quick_cli, tmp_path, argument):
    write_secret(tmp_path / "identity.b64", BASE64.encode())
    done = quick_cli.run("id", argument, stdin=BASE64.encode())
    assert done.stdout.decode().strip() == LEAKY_ID
    assert b"holds the secret" in done.stderr
    assert done.stderr.count(b"--from py-libp2p") == 1
    assert "--from py-libp2p" in quick_cli.fails("sign", "identity.b64", "identity.b64")
    replace = ("convert", "identity.b64", "--to", "did-key", "-o", "identity.b64", "--force")
    assert "would lose" in quick_cli.fails(*replace)
    with pytest.raises(errors.PrivateKeyRequired, match="py-libp2p"):
        store.load(tmp_path / "identity.b64")


def test_eideticas_string_is_settled_the_same_way():
    text = "ed25519:" + base64.b64encode(SEED).decode()
    assert load_key(f"PRIVATE_KEY={text}") == load_key(text, expect=TRUE_ID)
    assert load_key(f"PUBLIC_KEY={text}") == ed25519.Public(SEED)


@pytest.mark.parametrize("length", [43, 44])
def test_a_near_key_is_not_eideticas(length):
    keys = (ed25519.from_seed(number.to_bytes(32)) for number in itertools.count())
    key = next(x for x in keys if len(dump_key(x.public_key, "base58")) == length)
    text = "ed25519:" + dump_key(key.public_key, "base58").decode()
    assert load_key(text, format="near") == key.public_key
    assert load_key("ed25519:" + multibase.encode_base58(key.to_raw())) == key
    if length == 44:
        assert load_key(text) == key.public_key
    else:
        with pytest.raises(errors.AmbiguousKey, match='format="near"'):
            load_key(text)


def test_a_bare_public_key_is_not_taken_for_a_seed():
    key = key_of("ed25519").public_key
    assert load_key(f"PUBLIC_KEY={key.to_raw().hex()}", key_type=key.key_type) == key
    for encode in (base64.b64encode, base64.b32encode):
        assert load_key(encode(key.to_raw()), format="raw-public") == key


def test_a_hashed_peer_id_is_not_a_dep2p_key():
    multihash = b"\x12\x20" + SEED
    for text in (multihash.hex(), multibase.encode_base58(multihash)):
        with pytest.raises(errors.AmbiguousKey, match="dep2p-spec"):
            load_key(text)
    assert load_key(multihash, format="dep2p-spec") == ed25519.Public(SEED)
