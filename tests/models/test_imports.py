"""The modules of the models import each other one way, and at the top of the file."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("models/**/*.py")
}


def imports(path):
    """Each module that a file imports, for type checkers too, and whether it does so at the top."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name, node in tree.body
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                child = f"{parent}.{alias.name}"
                yield child if child in FILES else parent, node in tree.body


def test_no_modules_form_a_circle():
    graph = {module: {name for name, _ in imports(path)} for module, path in FILES.items()}
    assert "models._model" in graph["models.scarf"]
    TopologicalSorter(graph).prepare()  # Raises CycleError, which names the circle.


def test_our_own_modules_are_imported_at_the_top():
    """The registry loads a model on first use, and `moments order` loads pandas."""
    late = {
        module
        for module, path in FILES.items()
        for name, at_top in imports(path)
        if name.split(".")[0] in ("moments", "models") and not at_top
    }
    assert late == {"models", "models.cli.order"}


def test_importing_the_models_loads_nothing_heavy():
    code = "import sys; from moments.models import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"cvxpy", "matplotlib", "pandas", "scipy.stats"} & set(loaded.split())
