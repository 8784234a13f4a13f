"""Imports flow one way, and only the intended names are public."""

import ast
import inspect
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import moments as mo
from moments import models

ROOT = Path(__file__).parents[1]
#: A stage imports only from the rows above its own.
STAGES = [
    ["errors", "progress"],
    ["language"],
    ["checker", "solvers"],
    ["formulation"],
    ["evidence", "hinges"],
    ["routes"],
    ["objectives"],
    ["certify"],
    ["views", "proofs"],
    ["problem"],
    ["studies"],
    ["__init__"],
]
RANK = {stage: rank for rank, row in enumerate(STAGES) for stage in row}
#: These offer later stages as methods, which import them when called.
FACADES = {"moments/problem.py": {"studies"}, "moments/evidence/solution.py": {"proofs", "studies"}}

PUBLIC = {
    *("Random", "Decision", "Parameter"),
    *("minimum", "maximum", "pos", "outer", "indicator"),
    *("E", "P", "CVaR", "Std"),
    *("unimodal", "symmetric", "wasserstein"),
    *("AmbiguitySet", "Problem", "Solution", "Status", "Proof"),
    *("crosscheck", "plot_sweep"),
    *("MomentError", "ModelError", "InfeasibleError", "SolverError", "AccuracyWarning"),
}
MODELS = {
    *("Scarf", "RiskReward", "Semivariance", "Partitioned", "MultiItem"),
    *("RelativeRegret", "AbsoluteRegret", "ProfitRegret"),
    *("DemandUpdate", "CapmNewsvendor", "CvarBaseStock", "WaitingRooms"),
}
MEMBERS = {
    mo.AmbiguitySet: (
        "constraints support from_samples from_distribution sup inf minimax maximin minimax_regret"
    ),
    mo.Problem: "solve describe dual to_cvxpy write sweep compare_solvers",
    mo.Solution: "value lower upper status attained distribution certificate solver decisions prove plot",
    mo.Proof: "bound decisions check save load",
}


def imports(folder):
    """Each file with the parts of each dotted name that it imports, and whether it does so on loading."""
    for path in sorted(ROOT.glob(f"{folder}/**/*.py")):
        file, tree = path.relative_to(ROOT), ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                parent = []
                if isinstance(node, ast.ImportFrom):
                    written = "." * node.level + (node.module or "")
                    parent = resolve_name(written, ".".join(file.parts[:-1])).split(".")
                for alias in node.names:
                    yield file, [*parent, *alias.name.split(".")], node in tree.body


def test_every_part_of_the_engine_is_a_stage():
    parts = {path.relative_to(ROOT).with_suffix("").parts[1] for path in ROOT.glob("moments/**/*.py")}
    assert parts == set(RANK)


def test_imports_flow_one_way():
    backwards = []
    for file, name, on_loading in imports("moments"):
        if name[0] == "moments":
            stage = file.with_suffix("").parts[1]
            used = name[1] if name[1:] and name[1] in RANK else "__init__"
            offered = not on_loading and used in FACADES.get(file.as_posix(), ())
            if used != stage and RANK[used] >= RANK[stage] and not offered:
                backwards.append(f"{file} imports {'.'.join(name)}")
    assert backwards == []


def test_the_checker_imports_only_the_language_the_errors_and_arithmetic():
    allowed = {"moments.checker", "moments.language", "moments.errors", "moments._typing", "numpy", "flint"}
    used = {
        ".".join(name[: 1 + (name[0] == "moments")])
        for folder in ("moments/checker", "moments/language")
        for _, name, _ in imports(folder)
    }
    assert used - set(sys.stdlib_module_names) <= allowed


def test_a_proof_is_checked_by_nothing_that_found_it():
    checking = (
        name for file, name, loads in imports("moments/proofs") if loads and "repair" not in file.parts
    )
    used = {name[1] for name in checking if name[0] == "moments"}
    assert used <= {"proofs", "checker", "language", "errors"}


def test_the_engine_never_imports_the_models():
    assert [file for file, name, _ in imports("moments") if "models" in name[:2]] == []


def test_the_models_import_each_other_relatively():
    absolute = re.compile(r"^ *(from|import) (moments\.)?models\b", re.MULTILINE)
    assert [path for path in ROOT.glob("models/**/*.py") if absolute.search(path.read_text("utf-8"))] == []


def test_importing_the_engine_loads_nothing_heavy():
    code = "import sys, moments; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    heavy = {"cvxpy", "matplotlib", "pandas", "scipy.optimize", "scipy.stats", "moments.models"}
    assert heavy & set(loaded.split()) == set()


@pytest.mark.parametrize(("package", "intended"), [(mo, PUBLIC), (models, MODELS)], ids=["moments", "models"])
def test_the_public_names(package, intended):
    visible = {
        name for name in dir(package) if name[0] != "_" and not inspect.ismodule(getattr(package, name))
    }
    assert set(package.__all__) == visible == intended


@pytest.mark.parametrize("cls", MEMBERS)
def test_the_public_members(cls):
    members = {*dir(cls), *inspect.get_annotations(cls)}
    assert {name for name in members if name[0] != "_"} == set(MEMBERS[cls].split())
