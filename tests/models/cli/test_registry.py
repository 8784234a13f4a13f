import inspect
import re
import subprocess
import sys

from moments import models


def test_every_public_name_is_a_model():
    assert dir(models) == sorted(models.__all__)
    assert [getattr(models, name).__name__ for name in models.__all__] == models.__all__
    assert not hasattr(models, "Scarves")


def test_type_checkers_see_the_registry():
    imports = re.findall(r"from \.(\w+) import (\w+) as \2", inspect.getsource(models))
    assert {name: module for module, name in imports} == models._MODULES


def test_the_command_line_starts_without_loading_a_model():
    code = "import sys, moments.models.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    heavy = {"pandas", "cvxpy", "scipy.optimize", "scipy.stats"}
    modules = {f"moments.models.{module}" for module in models._MODULES.values()}
    assert not (heavy | modules) & set(loaded.split())
