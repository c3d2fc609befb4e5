"""A key file that someone has named, and whether its name or neighbours give it another job."""

import contextlib
import itertools
import os
import re
from dataclasses import replace

from p2pident._shell import suggested
from p2pident.errors import P2PIdentError
from p2pident.formats import names, roles
from p2pident.formats.base import Found, OtherKey, TypeUnknown
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.formats.detect import with_program
from p2pident.formats.libp2p import node_key
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Role
from p2pident.formats.survey import clues_of_file, is_named_as_identity
from p2pident.store import files
from p2pident.store.key_options import Reading

_MAX_ENTRIES, _MAX_COMPARED = 200, 4
# Anyone may call a key node.key, and keep others beside it. A program chose one of these names.
_A_PROGRAMS_NAME = re.compile(r"(?i)p2p|peer|net")


def _entries(folder: str) -> list[str]:
    with contextlib.suppress(OSError), os.scandir(folder or os.curdir) as listing:
        return sorted(os.path.join(folder, x.name) for x in itertools.islice(listing, _MAX_ENTRIES))
    return []


def _identities_in(folder: str, reading: Reading) -> list[str]:
    """By their names alone."""
    return [
        path
        for path in _entries(folder)
        if names.may_name_a_key(os.path.basename(path))
        and is_named_as_identity(with_program(reading.source(b"", path)))
        and os.path.isfile(path)
    ]


def _identity_near(file: str, reading: Reading) -> str | None:
    """Beside the file or, from a folder such as `wallet`, in one such as `p2p` beside that."""
    folder = os.path.dirname(file)
    from p2pident.store.search import Extent, Search

    at_places = Search(folder or os.curdir, reading, Extent.KNOWN_PLACES).with_role(Role.IDENTITY)
    near = [os.path.normpath(x.file) for x in at_places if x.found] + _identities_in(
        folder, reading
    )
    if not near and names.folder_says_job(os.path.basename(folder)):
        above = os.path.dirname(folder)
        others = [x for x in _entries(above) if names.folder_says_job(os.path.basename(x))]
        near = [path for each in (above, *others) for path in _identities_in(each, reading)]
    return next((each for each in near if os.path.normpath(each) != os.path.normpath(file)), None)


def _where_the_identity_is(file: str, reading: Reading) -> str:
    if near := _identity_near(file, reading):
        return f"the identity is probably {near}"
    return f"{suggested('find', os.path.dirname(file))} looks for the identity"


def _has_sibling_named_as_identity(found: Found, file: str, reading: Reading) -> bool:
    """Whether one program wrote this key and another beside it, and called that one its peer's."""
    for path in _identities_in(os.path.dirname(file), reading)[:_MAX_COMPARED]:
        if _A_PROGRAMS_NAME.search(os.path.basename(path)) or programs.of_bare_bytes(path):
            with contextlib.suppress(P2PIdentError):
                other = reading.find(files.read_file(path, MAX_KEY_FILE_SIZE), path)
                if other.format == found.format and other.public_key != found.public_key:
                    return True
    return False


def _other_job(outcome: roles.Outcome, data: bytes, file: str, reading: Reading) -> str | None:
    found = outcome if isinstance(outcome, Found) else None
    if found and (found.other_job or found.throwaway or found.format == node_key.NAME):
        return found.other_job
    clues = clues_of_file(reading.source(data, file))
    if found and found.program and found.program != found.format:
        clues = replace(clues, program=found.program)
    candidate = roles.judge(outcome, clues)
    if candidate.role is Role.OTHER:
        # validator.key in libp2p's format may well be a validator's peer key, and people sign with
        # their SSH keys. Only a file that is named as the identity speaks against those.
        is_usual = found and (found.format == "openssh" or roles.evidence_in_format(found))
        may_be_meant = is_usual or names.says_signer(clues.name)
        return None if may_be_meant and not _identity_near(file, reading) else candidate.reason
    if found and found.is_private and not found.field and candidate.role is Role.POSSIBLE:
        is_other = _has_sibling_named_as_identity(found, file, reading)
        return "another of its keys, by the names beside it" if is_other else None
    return None


def read_named_file(data: bytes, file: str, reading: Reading) -> Found:
    """The file's key. If it has another job, it comes with a warning that names the identity.

    An option that says which key is meant spares the warning.
    """
    try:
        is_said = reading.format or reading.field or reading.expect
        return reading.find(data, file) if is_said else _read_with_doubts(data, file, reading)
    except TypeUnknown as error:
        from p2pident.store import advice

        # A pipe cannot be read again.
        offered = " or ".join(advice.commands(data, file, reading)) if os.path.isfile(file) else ""
        if offered:
            error._command_remedy = (
                f"{error.remedy}, and compare the ID with the node's log: {offered}"
            )
        raise


def _read_with_doubts(data: bytes, file: str, reading: Reading) -> Found:
    try:
        found = reading.find(data, file)
    except TypeUnknown as error:
        if not (job := _other_job(error, data, file, reading)):
            raise
        raise OtherKey(
            f"this is not the node's identity but {job}",
            f"{_where_the_identity_is(file, reading)}; `key_type=` reads this one all the same",
        ) from None
    except OtherKey as error:
        near = _identity_near(file, reading)
        if near is None or os.path.basename(near) in str(error):
            raise
        cause = f"{error.cause} (the identity is probably {near})"
        raise OtherKey(cause, error.remedy, _command_remedy=error._command_remedy) from None
    # A reader's own warning may say that output holds a secret, which matters more.
    if found.warning and not found.other_job:
        return found
    if job := _other_job(found, data, file, reading):
        hint = _where_the_identity_is(file, reading)
        return replace(found, warning=f"{file} is not the node's identity but {job}; {hint}")
    return found
