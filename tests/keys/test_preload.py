import subprocess
import sys

import pytest

from tests.support import KINDS, key_of

CHECK_EVERY_KEY = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1].split()))
from p2pident import InvalidSignature, PeerId, PublicKey
from p2pident.keys.preload import load_algorithms
load_algorithms()
sys.addaudithook(lambda event, arguments: event in ("import", "open") and print(arguments[0]))
for pair in sys.argv[2:]:
    encoded, signature = map(bytes.fromhex, pair.split())
    key = PublicKey.from_protobuf(encoded)
    key.verify(b"hi", signature)
    str(PeerId.from_public_key(key))
    try:
        key.verify(b"another", signature)
    except InvalidSignature:
        print("checked")
"""


@pytest.mark.parametrize("absent", ["", "coincurve"])
def test_no_key_needs_a_file_afterwards(absent):
    keys = [key_of(kind) for kind in KINDS]
    pairs = [f"{key.public_key.to_protobuf().hex()} {key.sign(b'hi').hex()}" for key in keys]
    printed = subprocess.check_output([sys.executable, "-c", CHECK_EVERY_KEY, absent, *pairs])
    assert printed.split() == [b"checked"] * len(KINDS)
