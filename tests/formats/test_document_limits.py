"""Documents that aliases or nesting make far more work than their size."""

import pytest

from p2pident import errors
from p2pident.formats import load_key

LONG = "s: &s " + "x" * 890_000 + "\n"


def aliased(value):
    return f'a: &a "{value}"\n' + "".join(f"key{n}: *a\n" for n in range(990))


CASES = {
    "names in a JWK": LONG
    + "k:\n  kty: OKP\n"
    + "".join(f"  m{n}: {{*s : 1}}\n" for n in range(990)),
    "names": LONG + "".join(f"m{n}: {{*s : 1}}\n" for n in range(990)),
    "names of variables": LONG + "env:\n" + "- {name: *s, value: 1}\n" * 990,
    "a Secret's values": f"s: &s '{'= ' * 400_000}'\nkind: Secret\ndata:\n"
    + "".join(f"  m{n}: *s\n" for n in range(990)),
    "broken YAML inside": aliased("a: b\\n" + "c: [1,2]\\n" * 9000 + "\\t: ]"),
    "variables inside": aliased("a=b\\n" + "c d\\n" * 900),
    "many small documents inside": "".join(f'k{n}: "a: [{"x" * 40}"\n' for n in range(3000)),
    "directives": "%YAML 1.1\n" + "".join(f"%TAG !a{n}! b\n" for n in range(60_000)) + "---\na: b",
}


@pytest.mark.parametrize("case", CASES)
def test_a_limit_refuses_it(case):
    with pytest.raises(errors.LimitExceeded):
        load_key(CASES[case])
