"""Results as lines, JSON and JUnit XML, and the exit status."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from p2pident.conformance.case import Level, Result, Verdict

# Near the start of each report, so that an earlier one can be told from any other file.
TOOL = "p2pident conform"
FAILED, UNDECIDED = 1, 3


def _affects_status(result: Result, strict: bool) -> bool:
    return result.case.level is Level.MUST or (strict and result.case.level is Level.SHOULD)


def exit_status(results: Sequence[Result], strict: bool) -> int:
    verdicts = {result.verdict for result in results if _affects_status(result, strict)}
    if Verdict.FAIL in verdicts:
        return FAILED
    return UNDECIDED if Verdict.INCONCLUSIVE in verdicts else 0


def _details(result: Result) -> dict[str, str]:
    return {"sent": result.case.sent, "expected": result.case.expected, "seen": result.seen}


def lines(result: Result) -> Iterator[str]:
    failed = result.verdict is Verdict.FAIL
    head = f"{'FAIL' if failed else result.verdict:12}  {result.case.level:6}  {result.case.name}"
    if failed:
        yield head
        yield from (f"    {label + ':':9} {text}" for label, text in _details(result).items())
    else:
        yield f"{head}: {result.seen}" if result.seen else head


def _counts(results: Sequence[Result]) -> dict[str, int]:
    counts = Counter(result.verdict for result in results)
    return {verdict: counts[verdict] for verdict in Verdict}


def summary(results: Sequence[Result]) -> str:
    return ", ".join(f"{count} {verdict}" for verdict, count in _counts(results).items())


def as_json(results: Sequence[Result], strict: bool) -> bytes:
    cases = [
        {"name": each.case.name, "level": each.case.level, "verdict": each.verdict}
        | _details(each)
        | {"seconds": round(each.seconds, 3)}
        for each in results
    ]
    head = {"tool": TOOL, "strict": strict, "exit_status": exit_status(results, strict)}
    return json.dumps(head | {"summary": _counts(results), "cases": cases}, indent=2).encode()


def _junit_tag(result: Result, strict: bool) -> str | None:
    """A CI system shows red exactly where the exit status does."""
    if result.verdict is Verdict.PASS:
        return None
    if result.verdict is Verdict.INFO or not _affects_status(result, strict):
        return "skipped"
    return "failure" if result.verdict is Verdict.FAIL else "error"


def as_junit(results: Sequence[Result], strict: bool) -> bytes:
    tags = [_junit_tag(result, strict) for result in results]
    totals = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {name: str(tags.count(tag)) for name, tag in totals.items()}
    root = ElementTree.Element("testsuites", name=TOOL)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=TOOL, tests=str(len(results)))
    for result, tag in zip(results, tags, strict=True):
        name = result.case.name
        where = {"classname": name.rpartition("/")[0], "name": name}
        element = ElementTree.SubElement(suite, "testcase", where, time=f"{result.seconds:.3f}")
        if tag is not None:
            message = f"{result.case.level}, {result.verdict}: {result.seen}"
            text = "\n".join(f"{label}: {text}" for label, text in _details(result).items())
            ElementTree.SubElement(element, tag, message=message).text = text
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document
