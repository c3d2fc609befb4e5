"""The `find` command."""

import os

import click

from p2pident._shell import suggested
from p2pident.cli import flags, options, output, progress
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import InvalidArgument
from p2pident.formats.base import MAY_BE_DERIVED, TypeUnknown
from p2pident.formats.roles import Candidate, Role
from p2pident.store import advice, files
from p2pident.store.search import Extent, Search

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
            "peer_id": (peer_id := advice.peer_id_of(each)) and str(peer_id),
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


@click.command("find")
@click.argument("folder", type=options.PATH)
@options.expect("List only the keys of this peer, or fail.")
@options.as_json
@options.password_file(help="Try the password in FILE on encrypted keys.")
def find_command(folder: str, expect: str | None, as_json: bool, password: PasswordSource) -> None:
    """List the keys below a folder, and say which is the node's.

    A key's role is `identity` where there is evidence for that, `other` where it has another job,
    and `possible` where nothing says. No secret is shown, and nothing is changed.

    Databases are skipped, and no link is followed out of the folder. The search goes 12 folders
    deep, through 100,000 entries and files of up to 1 MiB, for 10 seconds, and says if that cut
    it short.
    """
    if not os.path.isdir(folder):
        with files.os_errors("read", folder):
            os.stat(folder)
        remedy = f"for one file, run {suggested('inspect', folder)}"
        raise InvalidArgument(f"{folder} is not a folder", remedy)
    reading = Reading(None, None, expect)
    with progress.shown("searching", "files") as report:
        search = Search(folder, reading, Extent.EVERYTHING, lambda: password.given, report=report)
    if not (candidates := search.candidates if expect is None else search.of_expected_peer()):
        if expect is not None:
            raise advice.no_match(search)
        output.note(f"found no key below {folder}")
    elif expect is None and not search.with_role(Role.IDENTITY):
        output.note(
            f"no key has evidence of being the identity. {MAY_BE_DERIVED}; "
            "compare any ID with the node's log"
        )
    # Once the expected key is found, what was skipped no longer matters.
    skipped = search.skipped if expect is None else []
    for reason in skipped[:_MAX_NOTES]:
        output.note(f"not searched: {reason}")
    if (more := len(skipped) - _MAX_NOTES) > 0:
        output.note(f"not searched: {more:,} more places")
    if search.cut is not None:
        output.note(f"the search was cut short, because {search.cut}; name a folder further down")
    _print(candidates, as_json)
