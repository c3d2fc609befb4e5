"""conform."""

import os
import shlex
from collections.abc import Callable, Sequence

import click
import trio

from p2pident.cli import output
from p2pident.conformance import report, run
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import Case, Result
from p2pident.conformance.vectors import vectors
from p2pident.errors import AlreadyExists, NotFound
from p2pident.store import files


def _check_report_file(path: str) -> None:
    """Before the run. Only an earlier report is replaced, so a slip cannot cost anyone a key."""
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise NotFound(f"the folder of {files.shown(path)} does not exist", "create it first")
    if os.path.isdir(path) or (os.path.isfile(path) and os.path.getsize(path)):
        with files.os_errors("write", path), open(path, "rb") as file:
            if report.TOOL.encode() not in file.read(100):
                raise AlreadyExists(
                    f"{files.shown(path)} exists and is no earlier report", "choose another name"
                )


def _split(command: str) -> list[str]:
    try:
        # A backslash is part of a path on Windows.
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise click.UsageError(f"--peer is no command: {str(error).lower()}") from None
    if not words:
        raise click.UsageError("--peer is empty")
    return words


def _run(
    chosen: Sequence[Case], multiaddr: str | None, command: str | None, show: Callable[[str], None]
) -> list[Result]:
    def tell(result: Result) -> None:
        for line in report.lines(result):
            show(line)

    if multiaddr is not None and command is None:
        return trio.run(run.run_on_address, chosen, multiaddr, tell)
    if multiaddr is not None or command is None:
        raise click.UsageError("pass either MULTIADDR or --peer")
    with Adapter(_split(command)) as adapter:
        return trio.run(run.run_on_adapter, chosen, adapter, tell)


@click.command("conform")
@click.argument("multiaddr", required=False)
@click.option("--peer", metavar="COMMAND", help="Start and test a stack through its adapter.")
@click.option("--only", metavar="CASE", multiple=True, help="A case or a section; may be repeated.")
@click.option("--strict", is_flag=True, help="Hold a SHOULD to be as binding as a MUST.")
@click.option("--json", "json_file", metavar="FILE", help="Write the results as JSON.")
@click.option("--junit", "junit_file", metavar="FILE", help="Write the results as JUnit XML.")
@click.option("--list", "list_cases", is_flag=True, help="Print the cases, and run none.")
@click.option("--vectors", "print_vectors", is_flag=True, help="Print test vectors as JSON.")
def conform_command(
    multiaddr: str | None,
    peer: str | None,
    only: Sequence[str],
    strict: bool,
    json_file: str | None,
    junit_file: str | None,
    list_cases: bool,
    print_vectors: bool,
) -> int:
    """Test a libp2p node of your own against the specifications.

    The exit status is 1 if a MUST fails, and 3 if none fails but one is inconclusive.
    """
    named = ((json_file, report.as_json), (junit_file, report.as_junit))
    reports = [(path, render) for path, render in named if path is not None]
    if print_vectors:
        if multiaddr or peer or only or reports or list_cases:
            raise click.UsageError("--vectors goes alone")
        output.result_json(vectors())
        return 0
    chosen = run.select(only, with_adapter=peer is not None)
    if list_cases:
        if reports:
            raise click.UsageError("--list writes no report")
        output.result_table([(case.name, case.level, case.sent) for case in chosen])
        return 0
    paths = [path for path, _ in reports]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise click.UsageError("each report needs a file of its own")
    for path in paths:
        _check_report_file(path)
    # A report on standard output has that to itself.
    show = output.note if "-" in paths else output.result
    results = _run(chosen, multiaddr, peer, show)
    show(report.summary(results))
    for path, render in reports:
        with files.os_errors("write", path), click.open_file(path, "wb") as file:
            file.write(render(results, strict) + b"\n")
    return report.exit_status(results, strict)
