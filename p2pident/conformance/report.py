"""Results as lines, JSON and JUnit XML, and the exit status."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from p2pident._wire.text import printable
from p2pident.conformance.case import Level, Result, Verdict

# Near the start of each report, so that an earlier one can be told from any other file.
TOOL = "p2pident conform"
FAILED, UNDECIDED = 1, 3
_NOTHING_TESTED = "no case passed or failed, so this run shows nothing about the node"
_FIXED = "it passes now, so remove it from the known failures"
_OF_KNOWN_FAILURES = (Verdict.KNOWN, Verdict.FIXED)


def _status_of(result: Result, strict: bool) -> int:
    if result.verdict is Verdict.FIXED:
        return FAILED
    if result.case.level is Level.MUST or (strict and result.case.level is Level.SHOULD):
        return {Verdict.FAIL: FAILED, Verdict.INCONCLUSIVE: UNDECIDED}.get(result.verdict, 0)
    return 0


def _tested_nothing(results: Sequence[Result]) -> bool:
    return all(each.verdict in (Verdict.INFO, Verdict.INCONCLUSIVE) for each in results)


def exit_status(results: Sequence[Result], strict: bool) -> int:
    statuses = {_status_of(result, strict) for result in results}
    if FAILED in statuses:
        return FAILED
    return UNDECIDED if UNDECIDED in statuses or _tested_nothing(results) else 0


def _problem(results: Sequence[Result], error: str | None) -> str | None:
    """What is wrong with the run as a whole."""
    if error is not None:
        return printable(error)
    return _NOTHING_TESTED if _tested_nothing(results) else None


def _details(result: Result) -> dict[str, str]:
    case, seen = result.case, _FIXED if result.verdict is Verdict.FIXED else result.seen
    found = {"sent": case.sent, "expected": case.expected, "seen": seen}
    return found | {"rule": case.rule, "spec": case.spec}


def lines(result: Result) -> Iterator[str]:
    verdict, details = result.verdict, _details(result)
    shown = verdict.upper() if verdict in (Verdict.FAIL, Verdict.FIXED) else verdict
    head = f"{shown:12}  {result.case.level:6}  {result.case.name}"
    if verdict is Verdict.FAIL:
        yield head
        yield from (f"    {label + ':':9} {text}" for label, text in details.items())
    else:
        yield f"{head}: {details['seen']}" if details["seen"] else head


def _counts(results: Sequence[Result]) -> dict[Verdict, int]:
    counts = Counter(result.verdict for result in results)
    return {verdict: counts[verdict] for verdict in Verdict}


def closing_lines(results: Sequence[Result], strict: bool) -> Iterator[str]:
    """What to do about a failed run, then the counts."""
    failing = [result for result in results if _status_of(result, strict) == FAILED]
    for verdict, advice in {
        Verdict.FAIL: "To accept these failures for now, add them to a --known-failures file:",
        Verdict.FIXED: "These cases pass now. Remove them from the --known-failures file:",
    }.items():
        if names := [each.case.name for each in failing if each.verdict is verdict]:
            yield from ("", advice, *names, "")
    if _tested_nothing(results):
        yield _NOTHING_TESTED
    counts = _counts(results).items()
    yield ", ".join(f"{n} {kind}" for kind, n in counts if n or kind not in _OF_KNOWN_FAILURES)


def as_json(results: Sequence[Result], strict: bool, error: str | None = None) -> bytes:
    """`error` is what ended the run early, if anything did."""
    cases = [
        {"name": each.case.name, "level": each.case.level, "verdict": each.verdict}
        | _details(each)
        | {"seconds": round(each.seconds, 3)}
        for each in results
    ]
    status = exit_status(results, strict) if error is None else FAILED
    head = {"tool": TOOL, "strict": strict, "exit_status": status}
    body = {"error": _problem(results, error), "summary": _counts(results), "cases": cases}
    return json.dumps(head | body, indent=2).encode()


def as_junit(results: Sequence[Result], strict: bool, error: str | None = None) -> bytes:
    """A CI system shows red exactly where the exit status does."""
    root = ElementTree.Element("testsuites", name=TOOL)
    suite = ElementTree.SubElement(root, "testsuite", name=TOOL)
    for result in results:
        name, details = result.case.name, _details(result)
        where = {"classname": name.rpartition("/")[0], "name": name}
        element = ElementTree.SubElement(suite, "testcase", where, time=f"{result.seconds:.3f}")
        if result.verdict is Verdict.PASS:
            ElementTree.SubElement(element, "system-out").text = f"spec: {result.case.spec}"
        else:
            tag = {FAILED: "failure", UNDECIDED: "error", 0: "skipped"}[_status_of(result, strict)]
            message = f"{result.case.level}, {result.verdict}: {details['seen']}"
            text = "\n".join(f"{label}: {text}" for label, text in details.items())
            ElementTree.SubElement(element, tag, message=message).text = text
    if problem := _problem(results, error):
        element = ElementTree.SubElement(suite, "testcase", classname="conform", name="run")
        ElementTree.SubElement(element, "error", message=problem).text = problem
    suite.set("tests", str(len(suite)))
    for total, tag in {"failures": "failure", "errors": "error", "skipped": "skipped"}.items():
        suite.set(total, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document
