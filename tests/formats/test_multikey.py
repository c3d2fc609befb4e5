import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident.formats import Multikey, MultikeyCodec, describe_key, dump_key, load_key
from tests.support import PASSWORD, flip, key_of, write_secret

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
