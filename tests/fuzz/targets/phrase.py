from p2pident.formats import derive_key, dump_key, load_key
from p2pident.formats.standard import phrase
from tests.fuzz.common import KEY, TYPED, Target, text_of


def words(data):
    """The bytes as a path, then as a phrase."""
    with TYPED:
        phrase.derive_from_seed(bytes(16), text_of(data), KEY.key_type)
    with TYPED:
        derive_key(data, "m")
    with TYPED:
        load_key(data)
    spelt_out = phrase.parse(text_of(data))
    assert phrase.looks_like_phrase(text_of(data))
    key = load_key(" ".join(spelt_out), format="phrase")
    assert dump_key(key, "phrase").decode().split() == spelt_out


def seeds():
    backup = dump_key(KEY, "phrase")
    numbered = b"\r\n".join(b"%d. %.4s" % pair for pair in enumerate(backup.upper().split(), 1))
    return [backup, numbered, b'# root\nROOT="' + b"zoo " * 11 + b'wrong"', b"m/0'/2147483647h"]


TARGETS = {"phrase": Target(words, seeds)}
