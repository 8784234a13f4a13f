import json
import subprocess
import sys
from fractions import Fraction
from functools import reduce
from pathlib import Path

import pytest
from typer.testing import CliRunner

import moments as mo
from moments.models.cli import app

FILES = Path(__file__).parent / "files"
TAIL = FILES / "version-1-tail.json"
X = ["var", "x"]


def tail(**objective):
    data = json.loads(TAIL.read_text())
    return data | {"objective": data["objective"] | objective}


def check(path):
    return CliRunner().invoke(app, ["check", str(path)], catch_exceptions=False)


@pytest.mark.parametrize("name", ["tail", "limit", "ball", "edge", "items", "quartic"])
def test_version_1_opens_for_ever(name):
    """Never write these files again: they stand for proofs that users have saved."""
    assert mo.Proof.load(FILES / f"version-1-{name}.json").check()


def test_round_trip(tmp_path):
    (proof := mo.Proof.load(TAIL)).save(tmp_path / "again.json")
    assert proof.bound == Fraction(1, 37)
    assert (tmp_path / "again.json").read_text() == TAIL.read_text()
    assert mo.Proof.load(tmp_path / "again.json") == proof


def test_the_deepest_term_is_read(loaded):
    assert loaded(tail(mean=nested(148, lambda event: ["not", event], [">=", X, "4"]))).check()


def test_the_command_says_what_is_proved():
    result = check(TAIL)
    assert result.exit_code == 0
    assert result.stdout.splitlines() == [
        "Proved in exact arithmetic:",
        "claim    sup P(x >= 4) <= 1/37 (about 0.02702702703)",
        "support  x in [0, 5]",
        "given    E[x] == 1",
        "given    E[(x - 1)**2] == 0.25",
    ]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (json.dumps(tail() | {"bound": "1/38"}), "shows the bound 0.027027"),
        (json.dumps(tail(mean=[">=", X, "3"])), "wrong side of the integrand near 3"),
        ("sales,12\n", "not JSON"),
        (None, "No such file"),
    ],
)
def test_the_command_says_what_fails(tmp_path, content, reason):
    if content is not None:
        (tmp_path / "proof.json").write_text(content)
    result = check(tmp_path / "proof.json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert reason in result.stderr


def test_checking_needs_no_solver():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['clarabel', 'scs', 'cvxpy', 'highspy']));"
        "import moments; assert all(moments.Proof.load(path).check() for path in sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", code, *FILES.iterdir()]).returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(loaded, encoding):
    assert loaded(TAIL.read_text().replace("\n", "\r\n").encode(encoding)).check()


def test_a_plain_json_number_is_read_as_it_is_written(loaded):
    text = TAIL.read_text()
    assert loaded(text.replace('"-1"', "-1").replace('"1/4"', "0.25").encode()).check()
    assert not loaded(text.replace('"1/4"', "0.25000000000000000000001").encode()).check()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not JSON"),
        (b"\x80\x04pickle", "not JSON"),
        (b'{"bound": 1, "bound": 2}', "each key of an object once"),
        ([], "no proof"),
        (tail() | {"version": 2}, "has version '2'.*upgrade"),
        (tail() | {"bound": "1/0"}, "expected a number"),
        (tail() | {"bound": float("nan")}, "expected a number"),
        (tail() | {"bound": "__import__('os')"}, "expected a number"),
        (tail() | {"sense": "regret"}, "expected a sense"),
        (tail() | {"variables": [{"name": "x\x1b[2J", "kind": "random"}]}, "printable name"),
        (tail(suport=[]), "found 'suport', expected a key"),
        (tail(support=[X]), "expected an event"),
        (tail(mean=["eval", X, X]), "expected an operation"),
        (tail(mean=["var", "y"]), "expected a declared variable"),
        (tail(mean=["mul", X]), "expected 2 arguments"),
    ],
)
def test_malformed_files(loaded, data, reason):
    with pytest.raises(mo.ModelError, match=reason):
        loaded(data)


def nested(times, wrap, start=X):
    return reduce(lambda term, _: wrap(term), range(times), start)


def several(mean, count=2):
    names = [{"name": f"x{k}", "kind": "random"} for k in range(count)]
    axes = [[str(int(i == j)) for j in range(count)] for i in range(count)]
    certificate = {"constants": ["0"], "center": ["0"] * count, "axes": axes}
    objective = {"mean": mean([["var", entry["name"]] for entry in names]), "certificate": certificate}
    return tail() | {"variables": names, "objective": objective}


OVERSIZED = {
    "bytes": lambda: b" " * 16_000_001,
    "depth of nesting": lambda: tail(mean=nested(300, lambda term: ["add", term, "1"])),
    "nesting is": lambda: b"[" * 100_000,
    "number of items": lambda: tail(mean=["add", *["1"] * 250_001]),
    "length of a number": lambda: tail(mean="9" * 1_000_000),
    "exponent of a number": lambda: tail(mean="1e999999999999"),
    "an exponent, 41": lambda: tail(mean=["pow", X, "41"]),
    "an exponent is": lambda: tail(mean=["pow", "2", "1e1000"]),
    "a degree": lambda: tail(mean=nested(9, lambda term: ["pow", term, "40"])),
    "bits of a power": lambda: tail(mean=nested(9, lambda term: ["pow", term, "1000"], "3")),
    "bits of a coefficient": lambda: tail(mean=["pow", ["add", X, "1e2000"], "40"]),
    "number of kinks": lambda: tail(mean=["add", *(["==", X, str(k)] for k in range(20_001))]),
    "cells, 4,": lambda: several(lambda xs: ["add", *(["max", x, "0"] for x in xs)], 30),
    "monomials": lambda: several(lambda xs: ["pow", ["add", *xs], "40"], 20),
    "order of a Gram matrix": lambda: several(lambda xs: ["pow", ["mul", *xs], "20"]),
    "random variables": lambda: several(lambda xs: ["add", *xs], 61),
    "arithmetic steps": lambda: tail(mean=["add", *[[">", ["pow", ["add", X, "1e400"], "40"], X]] * 1000]),
}


@pytest.mark.parametrize("what", OVERSIZED)
def test_oversized_files_are_refused(tmp_path, what):
    data = OVERSIZED[what]()
    (tmp_path / "large.json").write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
    result = check(tmp_path / "large.json")
    assert result.exit_code == 1
    assert what in result.stderr and "past the limit of" in result.stderr
