"""Whether output gives a secret away."""

import base64
import contextlib
import re

from p2pident._wire import multibase

_DECODERS = multibase.decode_base58, multibase.decode_base64, multibase.decode_hex, multibase.decode


def shows(output, secret):
    """In any encoding, alone or inside an ID."""
    if secret.hex() in output or base64.b64encode(secret).decode()[:40] in output:
        return True
    for word in re.findall(r"[\w+/-]{32,}", output):
        for decode in _DECODERS:
            with contextlib.suppress(ValueError):
                if secret in decode(word):
                    return True
    return False
