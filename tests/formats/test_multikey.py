import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident.formats import Multikey, MultikeyCodec, describe_key, dump_key, load_key
from tests.support import PASSWORD, flip, id_of, key_of, write_secret

DIALECTS = ["multikey", "multikey-rs"]
numbers = st.integers(0, 2**63 - 1)
multikeys = st.builds(
    Multikey,
    numbers,
    st.text(max_size=20),
    st.dictionaries(numbers, st.binary(max_size=20), max_size=4),
    st.sampled_from(DIALECTS),
)


@given(st.lists(multikeys, min_size=1, max_size=3))
def test_any_codec_and_attributes_survive(entries):
    assert list(Multikey.read_sequence(b"".join(e.to_bytes() for e in entries))) == entries
    first = Multikey.parse(entries[0].to_text("base58btc"))
    assert (first.comment, first.attributes) == (entries[0].comment, entries[0].attributes)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("name", "size"),
    [("AES_128", 16), ("AES_192", 24), ("AES_256", 32), ("CHACHA_128", 16), ("CHACHA_256", 32)],
)
def test_secret_keys(name, size, dialect):
    entry = Multikey.from_secret(MultikeyCodec[name], comment="disk", dialect=dialect)
    assert len(entry.to_secret()) == size
    sealed = Multikey.from_bytes(entry.encrypt(PASSWORD, rounds=1).to_bytes())
    assert sealed.decrypt(PASSWORD) == entry
    with pytest.raises(errors.PasswordRequired):
        sealed.to_secret()
    description = describe_key(sealed.to_bytes())
    assert (description.comment, description.encrypted) == ("disk", True)
    with pytest.raises(errors.UnsupportedKey):
        load_key(entry.to_bytes())


def test_an_unknown_codec_is_skipped_in_a_file():
    unknown, key = Multikey(0x7777, "from the future", {1: b"?"}).to_bytes(), key_of("p384")
    assert describe_key(unknown).comment == "from the future"
    assert load_key(unknown + Multikey.from_key(key).to_bytes()) == key


def test_unknown_attributes_survive_encryption():
    plain = Multikey.from_key(key_of("ed25519"))
    entry = Multikey(plain.codec, "", {**plain.attributes, 40: b"kept"})
    assert entry.encrypt(PASSWORD, rounds=1).decrypt(PASSWORD) == entry


def test_altered_ciphertext_is_refused():
    sealed = Multikey.from_key(key_of("ed25519")).encrypt(PASSWORD, rounds=1)
    altered = Multikey(sealed.codec, "", {**sealed.attributes, 1: flip(sealed.attributes[1], 0)})
    with pytest.raises(errors.WrongPassword):
        altered.decrypt(PASSWORD)


def test_the_secret_stays_out_of_repr_and_pickle():
    entry = Multikey.from_secret(MultikeyCodec.AES_128, b"sixteen byte key")
    assert "sixteen" not in repr(entry)
    with pytest.raises(TypeError):
        pickle.dumps(entry)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_writing_under_a_password_says_how_to_hand_a_key_to_the_crate(cli, tmp_path, dialect):
    write_secret(tmp_path / "key", dump_key(key_of("ed25519"), "libp2p"))
    convert = ("convert", "key", "--to", dialect)
    done = cli.run(*convert, new_password=PASSWORD)
    assert b"cannot decrypt" in done.stderr
    assert b"--no-password" in done.stderr
    assert load_key(done.stdout, PASSWORD) == key_of("ed25519")
    cli.ok(*convert, "--no-password", "-o", "plain")


ENTRY = Multikey.from_key(key_of("ed25519"))
SLIPS = [
    (lambda: Multikey(ENTRY.to_text()), "Multikey.parse(text)"),
    (lambda: Multikey(ENTRY.to_bytes()), "Multikey.from_bytes(data)"),
    (lambda: Multikey(key_of("ed25519")), "Multikey.from_key(key)"),
    (lambda: Multikey(1, "", {1: "text"}), "{1: data}"),
    (lambda: Multikey(1, "", {"data": b""}), "{1: data}"),
    (lambda: Multikey(1, "", [b""]), "{1: data}"),
    (lambda: Multikey(1, {1: b""}), "comment="),
    (lambda: Multikey(1, "\ud800"), "comment="),
    (lambda: Multikey(1, dialect=["multikey"]), "multikey-rs"),
    (lambda: Multikey.from_key(id_of(key_of("ed25519"))), "identity.private_key"),
    (lambda: Multikey.from_key(b"a key's bytes"), "load_key"),
    (lambda: Multikey.from_key(key_of("ed25519"), b"mine"), "comment="),
    (lambda: Multikey.from_secret(bytearray(32)), "MultikeyCodec.AES_256"),
    (lambda: Multikey.from_secret("AES_256"), "MultikeyCodec.AES_256"),
    (lambda: Multikey.from_secret(MultikeyCodec.AES_128, "sixteen byte key"), "16 bytes"),
    (lambda: Multikey.from_secret(MultikeyCodec.AES_128, 16), "16 bytes"),
    (lambda: Multikey.from_bytes(ENTRY.to_text()), "Multikey.parse(text)"),
    (lambda: Multikey.read_sequence(ENTRY.to_text()), "Multikey.parse(text)"),
    (lambda: Multikey.parse(ENTRY.to_bytes()), "Multikey.from_bytes(data)"),
    (lambda: Multikey.parse(None), "Multikey.parse(text)"),
    (lambda: ENTRY.to_text(["base16"]), "base58btc"),
    (lambda: ENTRY.encrypt(None), "encrypt(password)"),
    (lambda: ENTRY.encrypt(1234), "encrypt(password)"),
    (lambda: ENTRY.encrypt(PASSWORD, rounds="24"), "rounds=24"),
    (lambda: ENTRY.encrypt(PASSWORD, rounds=1).decrypt(1234), "decrypt(password)"),
    (lambda: ENTRY.encrypt(PASSWORD, rounds=1).decrypt(PASSWORD, limits=9), "KdfLimits("),
]


@pytest.mark.parametrize(("slip", "right_call"), SLIPS)
def test_a_slip_is_shown_the_right_call(slip, right_call):
    with pytest.raises(errors.InvalidArgument) as caught:
        slip()
    assert right_call in caught.value.remedy
    assert ENTRY.to_text()[-16:] not in str(caught.value)


def test_an_unknown_codec_is_not_quoted():
    """In a damaged Multikey, the bytes in the codec's place may be the secret's."""
    with pytest.raises(errors.UnsupportedKey) as caught:
        Multikey(0x5EC2E75EC2E7).to_key()
    assert "5ec2e7" not in str(caught.value)
