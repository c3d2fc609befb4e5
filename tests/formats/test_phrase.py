"""Recovery phrases, as the backup of a key and as a root."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import KeyType, errors
from p2pident._wire import multibase
from p2pident.formats import derive_key, dump_key, load_key
from p2pident.formats.standard import phrase
from p2pident.keys import bare
from tests.support import id_of, key_of

# BIP-39's own vector for this entropy.
KEY = bare.private_key(
    "Ed25519", bytes.fromhex("68a79eaca2324873eacc50cb9c6eca8cc68ea5d936f98787c60c7ebc74e6ce7c")
)
PHRASE = (
    "hamster diagram private dutch cause delay private meat slide toddler razor book "
    "happy fancy gospel tennis maple dilemma loan word shrug inflict delay length"
)
WORDS = PHRASE.split()
TWELVE = "abandon " * 11 + "about"
NUMBERED = [f"{number}. {word}" for number, word in enumerate(WORDS, 1)]
COPIES = {
    "upper case": PHRASE.upper(),
    "one a line": "\r\n".join(WORDS) + "\r\n",
    "numbered": "\n".join(NUMBERED),
    "numbered in a row": " ".join(f"{n:02}){word}" for n, word in enumerate(WORDS, 1)),
    "numbered with #": "\n".join(f"#{n} {word}" for n, word in enumerate(WORDS, 1)),
    "two columns": "\n".join(f"{NUMBERED[row]}\t{NUMBERED[row + 12]}" for row in range(12)),
    "numbered rows": "\n".join(f"{n + 1}: {' '.join(WORDS[n : n + 6])}" for n in range(0, 24, 6)),
    "cut": " ".join(word[:4] for word in WORDS),
    "cut, numbered and upper": "\r".join(f"{n} - {w[:4].upper()}" for n, w in enumerate(WORDS, 1)),
    "commas": ",".join(WORDS),
    "a list": json.dumps(WORDS),
    "a JSON string": json.dumps("\r\n".join(WORDS)),
    "a variable": f'export ROOT_2="{PHRASE}"',
    "commented": f"# node 1, keep safe\n```text\n{PHRASE}\n```\n",
    "from a word processor": PHRASE.replace(" ", "\u00a0").replace("hams", "ham\u00ads"),
    "UTF-16": PHRASE.encode("utf-16"),
}


def refusal(call, *arguments, **options):
    """The message, once it is seen to quote no word but those that any message has."""
    with pytest.raises(errors.InvalidKey) as caught:
        call(*arguments, **options)
    assert caught.value.__context__ is None
    assert set(re.findall("[a-z]+", str(caught.value))) & {*WORDS, "hamstir"} <= {"word", "private"}
    return str(caught.value)


def changed(changes):
    return " ".join(changes.get(position, word) for position, word in enumerate(WORDS, 1))


def test_a_backup_is_the_secret_as_entropy():
    assert dump_key(KEY, "phrase") == PHRASE.encode() + b"\n"
    assert load_key(PHRASE, format="phrase", expect=id_of(KEY)) == KEY
    with pytest.raises(errors.PeerIdMismatch):
        load_key(PHRASE, format="phrase", key_type=KeyType.SECP256K1, expect=id_of(KEY))


@given(st.sampled_from(["Ed25519", "secp256k1", "P-256"]), st.integers(1, 2**256 - 2**225))
@settings(max_examples=60)
def test_any_key_comes_back_from_four_letters_a_word(curve, secret):
    key = bare.private_key(curve, secret.to_bytes(32))
    cut = b" ".join(word[:4] for word in dump_key(key, "phrase").split())
    assert load_key(cut, format="phrase", key_type=key.key_type) == key
    with pytest.raises(errors.AmbiguousKey):
        load_key(cut, key_type=key.key_type)


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_words_as_they_are_copied(copy):
    assert load_key(copy, format="phrase") == KEY
    assert derive_key(copy, "m/0'") == derive_key(PHRASE, "m/0h")
    assert re.search("format=.phrase.*phrase derive", refusal(load_key, copy))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (changed({1: "hamstir"}), "word 1 is"),
        (changed({13: "hap"}), "word 13 is"),
        (changed({3: "privates", 24: "1ength"}), "words 3, 24 are"),
        ("\n".join(NUMBERED).replace("meat", "m\u00e9at"), "word 8 is"),
        (changed({1: "diagram", 2: "hamster"}), "checksum"),
        (changed({24: "zoo"}), "checksum"),
        (changed({5: ""}), "23 words"),
        (PHRASE + " zoo", "25 words"),
    ],
)
def test_a_bad_copy_is_refused_by_its_cause(text, cause):
    assert cause in refusal(load_key, text, format="phrase")
    assert cause in refusal(derive_key, text, "m")
    assert "recovery phrase" in refusal(load_key, text)


def test_the_two_meanings_are_kept_apart():
    assert derive_key(PHRASE, "m") != KEY
    assert "phrase derive" in refusal(load_key, TWELVE, format="phrase")
    # Run together, these 43 letters are the base64 of 32 bytes.
    cut = "zoo zoo zoo zoo zoo able able able able able able able"
    assert "recovery phrase" in refusal(load_key, cut, key_type=KeyType.ED25519)


def test_prose_is_no_phrase():
    with pytest.raises(errors.UnknownFormat):
        load_key("Please find the key of the new node in the attached file, and keep it safe.")


@pytest.mark.parametrize("kind", ["p384", "p521", "rsa"])
def test_keys_that_no_phrase_holds(key):
    with pytest.raises(errors.UnsupportedKey):
        dump_key(key, "phrase")


def test_what_no_phrase_gives():
    assert "RSA" in refusal(derive_key, PHRASE, "m", KeyType.RSA)
    assert "RSA" in refusal(load_key, PHRASE, None, "phrase", KeyType.RSA)
    assert "out of range" in refusal(load_key, "zoo " * 23 + "vote", None, "phrase", KeyType.ECDSA)
    assert "many words" in refusal(derive_key, dump_key(key_of("rsa"), "pem"), "m")
    with pytest.raises(errors.LimitExceeded, match="16 KiB"):
        derive_key("zoo " * 5000, "m")
    with pytest.raises(errors.InvalidArgument, match="passphrase"):
        derive_key(PHRASE, "m", passphrase="\udcff")


@pytest.mark.parametrize(
    "path",
    ["", "0'", "m/", "m/0", "m/0'/1", "m/-1'", "m/0''", "m/0'\n", "m/\u0661'", "m/2147483648'"],
)
def test_a_bad_path(path):
    with pytest.raises(errors.InvalidArgument):
        derive_key(PHRASE, path)


def test_a_large_index_is_not_taken_for_a_hardened_one():
    with pytest.raises(errors.InvalidArgument):
        derive_key(PHRASE, "m/2147483648", KeyType.SECP256K1)


def test_the_first_ethereum_account_of_the_best_known_phrase():
    key = derive_key(TWELVE, "m/44'/60'/0'/0/0", key_type=KeyType.SECP256K1)
    assert key.to_raw().hex() == "1ab42cc412b618bdea3a599e3c9bae199ebf030895b039e9db1e30dafb12b727"


def test_the_bip39_vectors(vectors):
    published = json.loads((vectors / "phrase/bip39.json").read_text())
    for vector in published["vectors"]:
        words, passphrase = vector["mnemonic"], published["passphrase"]
        root = derive_key(words, "m", KeyType.SECP256K1, passphrase)
        assert root.to_raw() == multibase.decode_base58(vector["xprv"])[-36:-4]
        from_seed = phrase.derive_from_seed(bytes.fromhex(vector["seed"]), "m/1'", KeyType.ED25519)
        assert derive_key(words, "m/1'", passphrase=passphrase) == from_seed
        if vector["words"] == 24:
            key = load_key(words, format="phrase")
            assert bare.private_bytes(key).hex() == vector["entropy"]
            assert dump_key(key, "phrase").decode().strip() == words


def test_the_slip10_vectors(vectors):
    for vector in json.loads((vectors / "phrase/slip10.json").read_text())["vectors"]:
        key_type = KeyType(vector["curve"].replace("nist256p1", "ecdsa"))
        for chain in vector["chains"]:
            key = phrase.derive_from_seed(bytes.fromhex(vector["seed"]), chain["path"], key_type)
            assert bare.private_bytes(key).hex() == chain["private"]
            assert bare.public_bytes(key.public_key).hex().zfill(66) == chain["public"]
