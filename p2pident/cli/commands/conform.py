"""conform."""

import contextlib
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import click
import trio

from p2pident.cli import flags, network, options, output, progress
from p2pident.conformance import known, report, run, specs
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import Case, Result
from p2pident.conformance.decisions import SECURITY
from p2pident.conformance.http_server import is_url
from p2pident.conformance.vectors import vectors
from p2pident.errors import AlreadyExists, NotFound, P2PIdentError
from p2pident.store import files

Render = Callable[[Sequence[Result], bool, str | None], bytes]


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


@contextlib.contextmanager
def _writing(reports: Sequence[tuple[str, Render]], strict: bool) -> Iterator[list[Result]]:
    """Gives the list for the results, and writes the reports however the run ends."""
    results: list[Result] = []

    def write(path: str, render: Render, error: str | None) -> None:
        with files.os_errors("write", path), click.open_file(path, "wb") as file:
            file.write(render(results, strict, error) + b"\n")

    if len({os.path.realpath(path) for path, _ in reports}) < len(reports):
        raise click.UsageError("each report needs a file of its own")
    for path, _ in reports:
        _check_report_file(path)
    error: str | None = "the run did not finish"
    for path, render in reports:
        if path != "-" and os.path.isfile(path):  # or a killed run would leave the last one's
            write(path, render, error)
    try:
        yield results
        error = None
    except P2PIdentError as failure:
        error = flags.error_line(failure)
        raise
    finally:
        for path, render in reports:
            write(path, render, error)


@contextlib.contextmanager
def _printing(
    results: list[Result], total: int, expected_to_fail: set[str], show: Callable[[str], None]
) -> Iterator[run.Report]:
    """Keeps and prints each result as it comes, and on a terminal shows how far the run is."""
    with progress.shown("testing", "cases") as advance:

        def print_result(result: Result) -> None:
            results.append(known.applied(result, expected_to_fail))
            for line in report.lines(results[-1]):
                show(line)
            advance(len(results), total)

        yield print_result


def _print_beside_report(line: str) -> None:
    """Without the program's name in front, so that the names of cases can be pasted."""
    progress.clear()
    click.echo(line, err=True)


def _cases_for(target: str | None, peer: str | None, only: Sequence[str]) -> list[Case]:
    if peer is not None:
        return specs.ADAPTER
    if target is None and any(name.partition("/")[0] == "http" for name in only):
        return [*specs.LISTENER, *specs.HTTP]  # for --list
    return specs.HTTP if target is not None and is_url(target) else specs.LISTENER


@click.command("conform")
@click.argument("multiaddr", metavar="[MULTIADDR | URL]", required=False)
@click.option("--peer", metavar="COMMAND", help="Start and test a stack through its adapter.")
@click.option("--only", metavar="CASE", multiple=True, help="A case or a section; may be repeated.")
@network.security_option
@network.swarm_key_option
@click.option("--strict", is_flag=True, help="Hold a SHOULD to be as binding as a MUST.")
@click.option(
    "--json", "json_file", type=options.PATH, metavar="FILE", help="Write the results as JSON."
)
@click.option(
    "--junit",
    "junit_file",
    type=options.PATH,
    metavar="FILE",
    help="Write the results as JUnit XML.",
)
@click.option("--list", "list_cases", is_flag=True, help="Print the cases, and run none.")
@click.option("--vectors", "print_vectors", is_flag=True, help="Print test vectors as JSON.")
@click.option(
    "--known-failures",
    type=options.PATH,
    metavar="FILE",
    help="Expect the cases named in FILE, one on each line, to fail.",
)
def conform_command(
    multiaddr: str | None,
    peer: str | None,
    only: Sequence[str],
    security: Sequence[str] | None,
    swarm_key: bytes | None,
    strict: bool,
    json_file: str | None,
    junit_file: str | None,
    list_cases: bool,
    print_vectors: bool,
    known_failures: str | None,
) -> int:
    """Test a libp2p node of your own against the specifications.

    It sends forged handshakes, so point it only at a node that you run. A URL gets the cases of
    peer ID authentication over HTTP.

    The exit status is 1 if a MUST fails or a known failure passes. It is 3 if the run is undecided:
    a MUST was inconclusive, or no case passed or failed.
    """
    target = multiaddr  # or a URL
    named = ((json_file, report.as_json), (junit_file, report.as_junit))
    reports = [(path, render) for path, render in named if path is not None]
    if print_vectors:
        if any((target, peer, only, security, swarm_key, reports, list_cases, known_failures)):
            raise click.UsageError("--vectors goes alone")
        output.result_json(vectors())
        return 0
    if target is not None and is_url(target) and (security or swarm_key):
        raise click.UsageError("--security and --swarm-key do not apply to a URL")
    if peer is not None and swarm_key is not None:
        raise click.UsageError("--swarm-key needs MULTIADDR, not --peer")
    cases = _cases_for(target, peer, only)
    if list_cases:
        if reports:
            raise click.UsageError("--list writes no report")
        chosen = specs.select(cases, only, security or ())
        output.result_table([(case.name, case.level, case.sent) for case in chosen])
        return 0
    if (target is None) == (peer is None):
        raise click.UsageError("pass either MULTIADDR, a URL or --peer")
    command = [] if peer is None else _split(peer)
    # A report on standard output has that to itself.
    show = _print_beside_report if "-" in (json_file, junit_file) else output.result
    with _writing(reports, strict) as results:
        chosen = specs.select(cases, only, security or ())
        expected_to_fail = set() if known_failures is None else known.read(known_failures)
        security = security or SECURITY
        with _printing(results, len(chosen), expected_to_fail, show) as each:
            if target is None:
                with Adapter(command) as adapter:
                    trio.run(partial(run.run_on_adapter, security=security), chosen, adapter, each)
            elif is_url(target):
                trio.run(run.run_on_url, chosen, target, each)
            else:
                on_address = partial(run.run_on_address, security=security, swarm_key=swarm_key)
                trio.run(on_address, chosen, target, each)
        for line in report.closing_lines(results, strict):
            show(line)
    return report.exit_status(results, strict)
