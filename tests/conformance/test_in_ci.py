"""What CI relies on: known failures, the exit status, and reports that are never stale."""

import json
import socket
import subprocess
from xml.etree import ElementTree

import pytest
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident.conformance import known, report, specs
from p2pident.conformance.case import Result, Verdict
from p2pident.errors import NotFound
from tests.conformance.flawed import FlawedNode

EMPTY = "noise/handshake-payload/empty-signature"
MISSING = "noise/handshake-payload/missing-signature"
REPORTS = ("--json", "r.json", "--junit", "r.xml")


def leave_green_reports(folder):
    results = [Result(specs.LISTENER[0], Verdict.PASS, "", 0)]
    (folder / "r.json").write_bytes(report.as_json(results, strict=False))
    (folder / "r.xml").write_bytes(report.as_junit(results, strict=False))


def reports_in(folder):
    """The JSON document, and what is red in the JUnit report."""
    suite = ElementTree.parse(folder / "r.xml").find("testsuite")
    red = suite.findall("testcase[failure]") + suite.findall("testcase[error]")
    assert int(suite.get("failures")) + int(suite.get("errors")) == len(red)
    return json.loads((folder / "r.json").read_text()), [each.get("name") for each in red]


async def run(cli, *arguments):
    done = await trio.to_thread.run_sync(cli.run, "conform", *arguments, *REPORTS)
    document, red = reports_in(cli.folder)
    assert (document["exit_status"], bool(red)) == (done.returncode, bool(done.returncode))
    return done.returncode, done.stdout.decode().splitlines(), document, red


async def test_the_life_of_a_known_failure(cli, nursery):
    only = ("--only", EMPTY, "--only", MISSING)
    flawed = await FlawedNode("lets the signature be empty").listen(nursery)
    status, lines, _, red = await run(cli, flawed, *only)
    assert (status, red) == (1, [EMPTY])

    (cli.folder / "known.txt").write_text("\n".join(lines[-3:-1]))  # pasted as it was printed
    only += ("--known-failures", "known.txt")
    status, lines, document, _ = await run(cli, flawed, *only)
    assert (status, lines[-1]) == (0, "1 pass, 0 fail, 0 inconclusive, 0 info, 1 known")
    assert lines[1].startswith(f"known         MUST    {EMPTY}: it accepted us")
    assert [case["verdict"] for case in document["cases"]] == ["pass", "known"]

    moved = await FlawedNode("lets the signature be missing").listen(nursery)
    status, lines, document, red = await run(cli, moved, *only)
    assert (status, red) == (1, [MISSING, EMPTY])
    advice = {line.split()[0]: lines[at + 1] for at, line in enumerate(lines) if line[-1:] == ":"}
    assert advice == {"To": MISSING, "These": EMPTY}


@pytest.mark.parametrize(
    ("level", "verdict", "status"),
    [
        ("MUST", "fail", 0),
        ("MUST", "pass", 1),
        ("SHOULD", "pass", 1),
        ("MUST", "inconclusive", 3),
        ("MUST", "info", 0),
    ],
)
def test_a_listed_case_excuses_only_its_failure(level, verdict, status):
    honest, *others = specs.LISTENER
    case = next(case for case in others if case.level == level)
    results = [Result(honest, Verdict.PASS, "", 0), Result(case, Verdict(verdict), "", 0)]
    listed = [known.applied(result, {case.name}) for result in results]
    assert report.exit_status(listed, strict=False) == status


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_file_as_people_save_it(tmp_path, encoding, end):
    names = [EMPTY, f"dialer/{EMPTY}", "http/bearer-token/valid-token"]
    lines = [f"{names[0]}  # déjà vu", "", "# a comment", f"\t{names[1]} ", names[2], names[2]]
    (path := tmp_path / "known.txt").write_bytes(end.join(lines).encode(encoding))
    assert known.read(str(path)) == set(names)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.binary() | st.text().map(str.encode))
def test_any_file_gives_names_or_an_error(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "known.txt").write_bytes(data)
    try:
        assert known.read(str(path)) == set()
    except NotFound as error:
        assert str(error).isprintable()


@pytest.fixture
def nobody():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"/ip4/127.0.0.1/tcp/{unheard.getsockname()[1]}"


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("", "cannot reach"),
        (f"{EMPTY}\n{EMPTY}s", f"line 2: {EMPTY}s is not the name of a case"),
        ("noise", "line 1: noise is not"),
        ("5e" * 32, "line 1: it is not"),  # a key, passed by mistake
    ],
)
def test_a_run_that_cannot_start_says_so_in_its_reports(quick_cli, nobody, listed, cause):
    leave_green_reports(quick_cli.folder)
    (quick_cli.folder / "known.txt").write_text(listed)
    assert cause in quick_cli.fails("conform", nobody, "--known-failures=known.txt", *REPORTS)
    document, red = reports_in(quick_cli.folder)
    assert (document["exit_status"], document["cases"], red) == (1, [], ["run"])
    assert cause in document["error"]


async def test_so_does_one_that_is_killed(cli, nursery):
    leave_green_reports(cli.folder)
    command = [*cli.command, "conform", await FlawedNode().listen(nursery), *REPORTS]
    with subprocess.Popen(command, cwd=cli.folder, stdout=subprocess.PIPE) as process:
        await trio.to_thread.run_sync(process.stdout.readline)
        process.kill()
    document, red = reports_in(cli.folder)
    assert (document["error"], red) == ("the run did not finish", ["run"])


async def test_a_run_that_tests_nothing_is_undecided(cli, nursery):
    without_tls = await FlawedNode().listen(nursery)
    status, lines, document, red = await run(cli, without_tls, "--only", "tls/peer-authentication")
    assert (status, red) == (3, ["run"])
    assert lines[-2] == document["error"]
