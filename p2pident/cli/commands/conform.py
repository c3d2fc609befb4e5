"""conform."""

import contextlib
import itertools
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import click
import trio

from p2pident.cli import network, options, output, progress
from p2pident.conformance import report, run, specs
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import Case, Result
from p2pident.conformance.http_server import is_url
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


@contextlib.contextmanager
def _reporting(total: int, show: Callable[[str], None]) -> Iterator[run.Report]:
    """Prints each result as it comes, and on a terminal how far the run is."""
    done = itertools.count(1)
    with progress.shown("testing", "cases") as advance:

        def print_result(result: Result) -> None:
            for line in report.lines(result):
                show(line)
            advance(next(done), total)

        yield print_result


def _known_cases(target: str | None, peer: str | None, only: Sequence[str]) -> list[Case]:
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
def conform_command(
    multiaddr: str | None,
    peer: str | None,
    only: Sequence[str],
    security: Sequence[str] | None,
    swarm_key: str | None,
    strict: bool,
    json_file: str | None,
    junit_file: str | None,
    list_cases: bool,
    print_vectors: bool,
) -> int:
    """Test a libp2p node of your own against the specifications.

    It sends forged handshakes, so point it only at a node that you run. A URL gets the cases of
    peer ID authentication over HTTP.

    The exit status is 1 if a MUST fails, and 3 if none fails but one is inconclusive.
    """
    target = multiaddr  # or a URL
    named = ((json_file, report.as_json), (junit_file, report.as_junit))
    reports = [(path, render) for path, render in named if path is not None]
    if print_vectors:
        if target or peer or only or security or swarm_key or reports or list_cases:
            raise click.UsageError("--vectors goes alone")
        output.result_json(vectors())
        return 0
    if target is not None and is_url(target) and (security or swarm_key):
        raise click.UsageError("--security and --swarm-key do not apply to a URL")
    if peer is not None and swarm_key is not None:
        raise click.UsageError("--swarm-key needs MULTIADDR, not --peer")
    chosen = specs.select(_known_cases(target, peer, only), only, security or ())
    if list_cases:
        if reports:
            raise click.UsageError("--list writes no report")
        output.result_table([(case.name, case.level, case.sent) for case in chosen])
        return 0
    if (target is None) == (peer is None):
        raise click.UsageError("pass either MULTIADDR, a URL or --peer")
    paths = [path for path, _ in reports]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise click.UsageError("each report needs a file of its own")
    for path in paths:
        _check_report_file(path)
    # A report on standard output has that to itself.
    show = output.note if "-" in paths else output.result
    security = security or run.SECURITY
    with _reporting(len(chosen), show) as each:
        if target is None:
            with Adapter(_split(peer or "")) as adapter:
                on_adapter = partial(run.run_on_adapter, security=security)
                results = trio.run(on_adapter, chosen, adapter, each)
        elif is_url(target):
            results = trio.run(run.run_on_url, chosen, target, each)
        else:
            on_address = partial(run.run_on_address, security=security, swarm_key=swarm_key)
            results = trio.run(on_address, chosen, target, each)
    show(report.summary(results))
    for path, render in reports:
        with files.os_errors("write", path), click.open_file(path, "wb") as file:
            file.write(render(results, strict) + b"\n")
    return report.exit_status(results, strict)
