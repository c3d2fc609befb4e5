"""BIP-39 words in their two meanings, which give different keys.

As a backup, 24 words are a key's 32 secret bytes. As a root, they seed SLIP-0010's tree of keys.
"""

import functools
import re
import unicodedata
from typing import TYPE_CHECKING

from p2pident._wire import text
from p2pident.errors import AmbiguousKey, InvalidArgument, InvalidKey, LimitExceeded, UnsupportedKey
from p2pident.formats.arguments import check_types
from p2pident.formats.base import Found, Key, Options, cannot_hold, public_half
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey, bare
from p2pident.keys.secret import as_bytes

if TYPE_CHECKING:
    from mnemonic import Mnemonic

NAME = "phrase"
BOTH_MEANINGS = (
    'pass `format="phrase"` if they are the backup of one key, or use '
    "`p2pident phrase derive` (derive_key) if they are a root, which gives other keys"
)
_CURVES = {KeyType.ED25519: "Ed25519", KeyType.SECP256K1: "secp256k1", KeyType.ECDSA: "P-256"}
_SLIP10_CURVES = {"Ed25519": "ed25519", "secp256k1": "secp256k1", "P-256": "secp256r1"}
_ROOT_LENGTHS, _BACKUP_LENGTH = (12, 15, 18, 21, 24), 24
_MAX_TEXT_LENGTH = 16 * 1024
# The list is made so that four letters settle a word, and none has more than eight.
_SHORTEST_CUT, _LONGEST_WORD = 4, 8
_NUMBERED_WORD = re.compile(r"(?:(?<!\d)(\d{1,2})[ \t.):\]-]*+)?([^\W\d_][^\W_]*)")
# A variable's name, and escaped line ends.
_NOT_WORDS = re.compile(r"\A(?:export +)?\w++=|\\[rn]")
_COMMENT = re.compile(r"(?<![^\r\n])[ \t]*+(?:#(?!\d)|```)[^\r\n]*")
_PATH = re.compile(r"m(?:/[0-9]{1,10}['hH]?){0,255}")
_HARDENED = 2**31


@functools.cache
def _english() -> "Mnemonic":
    from mnemonic import Mnemonic

    return Mnemonic("english")


@functools.cache
def _spellings() -> dict[str, str]:
    words = _english().wordlist
    lengths = range(_SHORTEST_CUT, _LONGEST_WORD + 1)
    return {word[:length]: word for word in words for length in lengths}


def _as_written(content: str) -> list[str]:
    """The words without their numbers, and in the order of those, as paper may have columns."""
    content = text.trim(_COMMENT.sub("", unicodedata.normalize("NFKC", content))).lower()
    pairs = _NUMBERED_WORD.findall(_NOT_WORDS.sub(" ", content))
    numbered = {int(number or 0): word for number, word in pairs}
    in_order = range(1, len(pairs) + 1)
    if numbered.keys() == set(in_order):
        return [numbered[number] for number in in_order]
    return [word for _, word in pairs]


def looks_like_phrase(content: str) -> bool:
    """Whether nine of some twelve words in a row are on the list: a few may be lost or misspelt."""
    words = _as_written(content) if len(content) <= _MAX_TEXT_LENGTH else []
    if sum(word.isalpha() and len(word) <= _LONGEST_WORD for word in words) < 9:
        return False  # without loading the list
    known = [word in _spellings() for word in words]
    return any(sum(known[start : start + 12]) >= 9 for start in range(len(known)))


def parse(content: str) -> list[str]:
    """The words of a phrase as copied from paper, spelt out and checked."""
    if len(content) > _MAX_TEXT_LENGTH:
        raise LimitExceeded("the text is past the limit of 16 KiB for a phrase", "pass that alone")
    words = [_spellings().get(word, "") for word in _as_written(content)]
    if unknown := [str(position) for position, word in enumerate(words, 1) if not word]:
        which = "many words are" if len(unknown) > 6 else f"word {unknown[0]} is"
        if 1 < len(unknown) <= 6:
            which = f"words {', '.join(unknown)} are"
        raise InvalidKey(
            f"{which} not on BIP-39's English list", "check the spelling, and leave out other text"
        )
    if len(words) not in _ROOT_LENGTHS:
        raise InvalidKey(
            f"the phrase has {len(words)} words, not 24 (or, for a root, 12, 15, 18 or 21)",
            "look for one that is lost or doubled",
        )
    if not _english().check(" ".join(words)):
        raise InvalidKey(
            "the phrase fails its checksum, so a word is wrong or out of place",
            "compare it with the original",
        )
    return words


def _curve(key_type: KeyType) -> str:
    if key_type not in _CURVES:
        raise UnsupportedKey("a phrase gives no RSA key", "use ed25519, secp256k1 or ecdsa")
    return _CURVES[key_type]


def read(source: Source) -> Found | None:
    if source.format != NAME:
        # Beside anything as long as a key, the words are not all that the file holds.
        if not re.search(r"[0-9A-Za-z+/]{40}", source.text) and looks_like_phrase(source.text):
            raise AmbiguousKey("these are the words of a recovery phrase", BOTH_MEANINGS)
        return None
    words = parse(source.text)
    if len(words) != _BACKUP_LENGTH:
        raise InvalidKey(
            f"the backup of a key has 24 words, not {len(words)}",
            "if these are a root, use `p2pident phrase derive` (derive_key)",
        )
    secret = bytes(_english().to_entropy(words))
    return Found(NAME, bare.private_key(_curve(source.key_type or KeyType.ED25519), secret))


def write(key: PrivateKey, _: Options) -> bytes:
    if key.public_key.curve not in _CURVES.values():
        raise cannot_hold(NAME, key)
    return f"{_english().to_mnemonic(bare.private_bytes(key))}\n".encode()


def advice(key: Key, with_password: bool) -> str:
    return (
        f"the words do not say the key's type, so keep this with them: --from phrase "
        f"--type {key.key_type} --expect {PeerId.from_public_key(public_half(key))}"
    )


def new_root() -> str:
    return _english().generate(256)


def _steps(path: str, curve: str) -> list[int]:
    if not isinstance(path, str) or not _PATH.fullmatch(path):
        raise InvalidArgument("the derivation path is malformed", "write it as m/0h/7h or m/0'/7'")
    steps = []
    for step in path.split("/")[1:]:
        index, hardened = int(step.rstrip("'hH")), not step.isdigit()
        if index >= _HARDENED:
            raise InvalidArgument("a step of the path is too large", "use 0 to 2147483647")
        if curve == "Ed25519" and not hardened:
            raise InvalidArgument("Ed25519 has hardened steps only", "end each in h, as in m/0h/7h")
        steps.append(index + _HARDENED * hardened)
    return steps


def derive_from_seed(seed: bytes, path: str, key_type: KeyType) -> PrivateKey:
    from slip10 import SLIP10  # type: ignore[import-untyped]

    curve = _curve(key_type)
    root = SLIP10.from_seed(seed, curve_name=_SLIP10_CURVES[curve])
    return bare.private_key(curve, root.get_privkey_from_path(_steps(path, curve)))


def derive_key(
    phrase: str | bytes, path: str, key_type: KeyType = KeyType.ED25519, passphrase: str = ""
) -> PrivateKey:
    """The key at `path` under a root phrase, by BIP-39 and SLIP-0010. ECDSA is P-256.

    For the backup of one key, use `load_key(words, format="phrase")` instead.

    Args:
        phrase: 12, 15, 18, 21 or 24 English words.
        path: A derivation path, such as `m/0h/7h`.
        key_type: Any but RSA.
        passphrase: BIP-39's optional extra secret. Each gives some key, so a wrong one is no error.

    Returns:
        The private key.

    Raises:
        InvalidKey: A word is unknown or missing, or the checksum fails.
        InvalidArgument: The path is malformed.
        LimitExceeded: The text is past 16 KiB.
    """
    if isinstance(phrase, list | tuple):
        phrase = " ".join(map(str, phrase))
    check_types(phrase=phrase, passphrase=passphrase)
    words = parse(phrase if isinstance(phrase, str) else text.decode(as_bytes(phrase)) or "")
    try:
        seed = _english().to_seed(" ".join(words), passphrase)
    except UnicodeError:
        raise InvalidArgument("the passphrase is not Unicode text", "save it as UTF-8") from None
    return derive_from_seed(seed, path, KeyType(key_type))
