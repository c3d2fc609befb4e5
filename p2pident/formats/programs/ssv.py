"""SSV's encrypted_private_key.json: its operator's RSA key, which does not name the node."""

from p2pident._sealing import KdfLimits, Password
from p2pident.formats.base import Found, damaged
from p2pident.formats.ethereum import cipher, keystore
from p2pident.formats.source import Source, base64_field
from p2pident.formats.standard import pkcs
from p2pident.keys import PrivateKey

KEYSTORE = "ssv-keystore"
_WHAT = "SSV keystore"
_JOB = "an SSV operator's encrypted RSA key (the node's identity is NetworkPrivateKey)"
# The base64 of "-----BEGIN RSA PUBLIC KE".
_RSA_PUBLIC_KEY = "LS0tLS1CRUdJTiBSU0EgUFVCTElDIEtF"


def read_keystore(source: Source) -> Found | None:
    """EIP-2335's `crypto` object is the whole file, with the public key added to it."""
    if not {"kdf", "checksum", "cipher"} <= source.json.keys():
        return None
    field = "pubkey" if "pubkey" in source.json else "pubKey"  # as older releases spell it
    if not str(source.json.get(field)).startswith(_RSA_PUBLIC_KEY):
        return keystore.read_unknown(source.json)
    stated = pkcs.read_pem(Source(base64_field(source.json, field, _WHAT)))
    encrypted = cipher.from_eip2335(source.json)

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        found = pkcs.read_pem(Source(encrypted.decrypt(cipher.eip2335_password(password), limits)))
        if found is None or not isinstance(found.key, PrivateKey):
            raise damaged(_WHAT, "the password is right, but it holds no private key")
        return found.key

    return Found(KEYSTORE, stated.public_key if stated else None, unlock, other_job=_JOB)
