"""The `find` command."""

import os

import click

from p2pident.cli import flags, options, output, progress
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import InvalidArgument, NotFound
from p2pident.formats.base import TypeUnknown
from p2pident.formats.roles import Candidate, Role
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.store import files, search

_MAX_NOTES = 5


def _reason(candidate: Candidate) -> str:
    """Why it has its role, and why it has no ID if it may be the node's."""
    if candidate.role is Role.OTHER or candidate.public_key is not None:
        return candidate.reason
    if isinstance(candidate.outcome, TypeUnknown):
        return f"{candidate.reason}; its type is unknown"
    if isinstance(candidate.outcome, Exception):
        cause = candidate.outcome.cause
        return flags.with_flags(
            cause if candidate.reason in cause else f"{candidate.reason}; {cause}"
        )
    return f"{candidate.reason}; it is encrypted"


def _print(candidates: list[Candidate], as_json: bool) -> None:
    rows = [
        {
            "path": each.file,
            "field": each.field,
            "format": each.format,
            "peer_id": (peer_id := search.peer_id_of(each)) and str(peer_id),
            "role": str(each.role),
            "reason": _reason(each),
        }
        for each in candidates
    ]
    if as_json:
        output.result_json(rows)
    elif rows:
        columns = ["role", "path", "field", "format", "peer_id", "reason"]
        columns = [name for name in columns if name != "field" or any(x[name] for x in rows)]
        heading = [name.replace("_", " ").upper() for name in columns]
        output.result_table([heading, *([row[name] or "-" for name in columns] for row in rows)])


def _no_match(result: search.Search, peer: PeerId, has_password: bool) -> NotFound:
    count = len(result.locked)
    untried = max(count - search.MAX_UNLOCKS, 0) if has_password else count
    remedy = "check the ID, or leave out --expect to see every key"
    if untried:
        how = "name their own folder" if has_password else "pass --password-file"
        remedy = f"to try the {untried:,} encrypted ones too, {how}"
    return NotFound(f"no key that was read below {result.folder} is that of {peer}", remedy)


@click.command("find")
@click.argument("folder", type=options.PATH)
@options.expect("List only the keys of this peer, or fail.")
@options.as_json
@options.password_file(help="With --expect, try the password in FILE on encrypted keys.")
def find_command(folder: str, expect: str | None, as_json: bool, password: PasswordSource) -> None:
    """List the keys below a folder, and say which is the node's.

    A key's role is `identity` where there is evidence for that, `other` where it has another job,
    and `possible` where nothing says. No secret is shown, and nothing is changed.

    Databases are skipped, and no link is followed out of the folder. The search goes 12 folders
    deep, through 100,000 entries and files of up to 1 MiB, for 10 seconds, and says if that cut
    it short.
    """
    peer = None if expect is None else as_peer_id(expect)
    if not os.path.isdir(folder):
        with files.os_errors("read", folder):
            os.stat(folder)
        raise InvalidArgument(f"{folder} is not a folder", "for one file, use `p2pident inspect`")
    with progress.shown("searching", "files") as report:
        result = search.search(folder, Reading(None, None, peer), report)
    for reason in result.skipped[:_MAX_NOTES]:
        output.note(f"not searched: {reason}")
    if (more := len(result.skipped) - _MAX_NOTES) > 0:
        output.note(f"not searched: {more:,} more places")
    if result.cut is not None:
        output.note(f"the search was cut short, because {result.cut}; name a folder further down")
    candidates = result.candidates
    if peer is not None and not (candidates := search.of_peer(result, peer, password.given)):
        raise _no_match(result, peer, password.given is not None)
    if not candidates:
        output.note(f"found no key below {folder}")
    _print(candidates, as_json)
