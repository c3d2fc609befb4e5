"""p2pident's own errors and warnings. A message gives the cause and the remedy, never a secret.

Not every exception is one of these. Streams also raise their event loop's usual errors, HTTP
clients raise their own, and a misuse such as pickling a private key raises Python's.
"""

__all__ = [
    "AgentError",
    "AlreadyExists",
    "AmbiguousKey",
    "CompatibilityWarning",
    "ConnectionFailed",
    "DamagedData",
    "HandshakeError",
    "HandshakeTimeout",
    "InvalidAddress",
    "InvalidArgument",
    "InvalidCertificate",
    "InvalidId",
    "InvalidKey",
    "InvalidSignature",
    "KeyClosed",
    "KeyTypeNotAllowed",
    "LimitExceeded",
    "MalformedMessage",
    "NotFound",
    "P2PIdentError",
    "PasswordRequired",
    "PeerIdMismatch",
    "PrivateKeyRequired",
    "RecordExpired",
    "SecurityWarning",
    "StorageError",
    "UnknownFormat",
    "UnsupportedKey",
    "WrongPassword",
]


class P2PIdentError(Exception):
    """The base of p2pident's own errors. `str()` gives the cause, a semicolon and the remedy.

    Attributes:
        cause: What went wrong.
        remedy: What to do about it, in terms of Python arguments. It may be empty.
    """

    def __init__(self, cause: object = "", remedy: str = "", *, _command_remedy: str = "") -> None:
        self.cause, self.remedy = str(cause), remedy
        # For the few remedies that `cli/flags.py` cannot translate word for word.
        self._command_remedy = _command_remedy
        super().__init__(f"{cause}; {remedy}" if remedy else cause)


class InvalidArgument(P2PIdentError, ValueError):
    """The call itself is wrong, whatever the data."""


class LimitExceeded(P2PIdentError, ValueError):
    """An input is past a documented limit, which the message names."""


class InvalidKey(P2PIdentError, ValueError):
    """The bytes are not a usable key."""


class UnsupportedKey(InvalidKey):
    """The algorithm, curve or size is one that libp2p, or this format or operation, cannot use."""


class UnknownFormat(InvalidKey):
    """The data is in no format that this release reads, or not in the one that was named."""


class AmbiguousKey(InvalidKey):
    """The data fits more than one identity; the message names the option that settles it."""


class PrivateKeyRequired(InvalidKey):
    """A public key was given where a private one is needed."""


class KeyClosed(P2PIdentError):
    """The key was wiped, or its vault locked, before this use."""


class InvalidId(P2PIdentError, ValueError):
    """The text or bytes are no peer ID, node ID or did:key."""


class InvalidSignature(P2PIdentError):
    """The signature was not made by this key over this message."""


class KeyTypeNotAllowed(P2PIdentError):
    """The peer's key type is not among `allowed_types`."""


class PeerIdMismatch(P2PIdentError):
    """The key is valid but belongs to another peer than the expected one."""


class MalformedMessage(P2PIdentError, ValueError):
    """A peer's payload, frame or record does not parse, or fails its integrity check."""


class InvalidCertificate(P2PIdentError, ValueError):
    """A TLS certificate breaks a rule of the libp2p TLS specification."""


class RecordExpired(P2PIdentError):
    """The IPNS record is genuine, but past the end of its validity."""


class HandshakeError(P2PIdentError):
    """The peer hung up, or shares no protocol with us, before it proved itself."""


class HandshakeTimeout(HandshakeError, TimeoutError):
    """The peer did not prove itself in time."""


class InvalidAddress(P2PIdentError, ValueError):
    """The multiaddr is malformed or names a transport that this call cannot use."""


class ConnectionFailed(P2PIdentError, ConnectionError):
    """An address could not be reached or bound, or a connection or a stream has broken."""


class PasswordRequired(P2PIdentError):
    """A password is needed and none was given."""


class WrongPassword(P2PIdentError):
    """The password does not open this data."""


class DamagedData(P2PIdentError, ValueError):
    """Stored data is empty, cut short or altered."""


class StorageError(P2PIdentError):
    """A file could not be read, written or locked."""


class NotFound(P2PIdentError, LookupError):
    """No such file, or no key of that name or ID."""


class AlreadyExists(P2PIdentError):
    """The file, name or key is there already, and was left as it is."""


class AgentError(P2PIdentError):
    """The ssh-agent is unreachable, silent, or refused to sign."""


class CompatibilityWarning(UserWarning):
    """We can use this input, but other libp2p programs will refuse it."""


class SecurityWarning(UserWarning):
    """The operation went through, with less protection than the caller may think."""
