"""The library's messages name Python arguments; the command says the same with its flags."""

import re

from p2pident.errors import P2PIdentError

_FLAGS = {
    "allowed_types": "--allow-type",
    "expect": "--expect",
    "field": "--field",
    "format": "--from",
    "key_type": "--type",
    "security": "--security",
    "swarm_key": "--swarm-key",
    "timeout": "--timeout",
}
_SWITCHES = {
    "eidetica=True": "--eidetica",
    "overwrite=True": "--force",
    "password=None": "--no-password",
}
# An argument as a message spells it: `field=`, `format="pem"` or `key_type=KeyType.ECDSA`.
_ARGUMENT = re.compile(r'`((\w+)=(?:"([^"`]*)"|KeyType\.(\w+)|\w*))`')


def _as_flag(argument: re.Match[str]) -> str:
    whole, name, text, key_type = argument.groups()
    if whole in _SWITCHES:
        return _SWITCHES[whole]
    if name not in _FLAGS:
        return argument[0]
    return f"{_FLAGS[name]} {text or (key_type or '').lower()}".rstrip()


def with_flags(message: str) -> str:
    return _ARGUMENT.sub(_as_flag, message)


def error_line(error: P2PIdentError) -> str:
    remedy = error._command_remedy or error.remedy
    return with_flags(f"{error.cause}; {remedy}" if remedy else error.cause)
