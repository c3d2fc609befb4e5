"""RSA with PKCS#1 v1.5 and SHA-256. Public keys are PKIX DER, private keys PKCS#1 DER."""

from cryptography import exceptions
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from p2pident._wire import der
from p2pident.errors import InvalidKey, UnsupportedKey
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed
from p2pident.keys.secret import as_bytes, closed_error

MIN_BITS, MAX_BITS = 2048, 8192
_OID = bytes.fromhex("2a864886f70d010101")
_PADDING, _HASH = padding.PKCS1v15(), hashes.SHA256()


def check_size(bits: int) -> None:
    if not MIN_BITS <= bits <= MAX_BITS:
        raise UnsupportedKey(
            f"the RSA modulus is {bits} bits, outside libp2p's limit of {MIN_BITS} to {MAX_BITS}",
            "use a key of that size, or Ed25519",
        )


class Public(PublicKey):
    __slots__ = ("_numbers",)
    _type = KeyType.RSA

    def __init__(self, raw: bytes) -> None:
        try:
            parameters, key = der.read_spki(raw, _OID)
            if parameters.read(der.NULL):
                raise ValueError("its parameters are not NULL")
            numbers = der.Reader(key).enter()
            modulus, exponent = numbers.integer(), numbers.integer()
            if not 0 < exponent < 2**63:
                raise ValueError("its exponent is out of range")
        except ValueError as error:
            raise malformed("RSA public key", error) from None
        check_size(modulus.bit_length())
        self._numbers = modulus, exponent
        self._raw = _spki(_pkcs1(modulus, exponent))

    @property
    def curve(self) -> None:
        return None

    def validate(self) -> None:
        # go-libp2p parses such keys, as we do, and then verifies nothing with them.
        modulus, exponent = self._numbers
        if not (modulus & exponent & 1 and 3 <= exponent < 2**31):
            raise malformed("RSA public key", "its modulus or exponent is even or out of range")

    def _is_signature(self, message: bytes, signature: bytes) -> bool:
        modulus, exponent = self._numbers
        try:
            self.validate()
            key = rsa.RSAPublicNumbers(exponent, modulus).public_key()
            key.verify(signature, message, _PADDING, _HASH)
        except (InvalidKey, exceptions.InvalidSignature):
            return False
        return True


class Private(PrivateKey):
    __slots__ = ("_key",)

    def __init__(self, raw: bytes) -> None:
        try:
            fields = der.sequence(raw)
            version, n, e, d, p, q, dp, dq, q_inverse = (fields.integer() for _ in range(9))
            if version != 0:
                raise ValueError("it has more than two primes")
            fields.end()
        except ValueError as error:
            raise malformed("RSA private key", error) from None
        public = from_numbers(n, e)
        public.validate()
        # These are Go's checks. OpenSSL's also test the primes, for up to seconds, under the GIL.
        if not (
            all(1 < value < n for value in (d, p, q))
            and p * q == n
            and (dp, dq) == (d % (p - 1), d % (q - 1))
            and e * dp % (p - 1) == e * dq % (q - 1) == 1
            and q_inverse < p
            and q * q_inverse % p == 1
        ):
            raise malformed("RSA private key", "its numbers do not agree")
        numbers = rsa.RSAPrivateNumbers(p, q, d, dp, dq, q_inverse, rsa.RSAPublicNumbers(e, n))
        key = numbers.private_key(unsafe_skip_rsa_key_validation=True)
        if not public._is_signature(b"", key.sign(b"", _PADDING, _HASH)):
            raise malformed("RSA private key", "its factors are not prime")
        super().__init__(raw, public)
        self._key: rsa.RSAPrivateKey | None = key

    def sign(self, message: bytes) -> bytes:
        if (key := self._key) is None:
            raise closed_error()
        return key.sign(as_bytes(message, "sign(text.encode())"), _PADDING, _HASH)

    def close(self) -> None:
        super().close()
        self._key = None


def _pkcs1(modulus: int, exponent: int) -> bytes:
    return der.encode(der.SEQUENCE, der.encode_integer(modulus), der.encode_integer(exponent))


def _spki(pkcs1: bytes) -> bytes:
    return der.encode_spki(_OID, der.encode(der.NULL), pkcs1)


def from_numbers(modulus: int, exponent: int) -> Public:
    return from_pkcs1(_pkcs1(modulus, exponent))


def from_pkcs1(pkcs1: bytes) -> Public:
    return Public(_spki(pkcs1))


def to_pkcs1(key: PublicKey) -> bytes:
    return der.read_spki(key.to_raw(), _OID)[1]


def from_library(key: rsa.RSAPrivateKey) -> Private:
    pkcs1 = serialization.PrivateFormat.TraditionalOpenSSL
    return Private(
        key.private_bytes(serialization.Encoding.DER, pkcs1, serialization.NoEncryption())
    )


def generate(bits: int = MIN_BITS) -> Private:
    check_size(bits)
    return from_library(rsa.generate_private_key(65537, bits))
