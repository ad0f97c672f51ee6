"""The rules about imports that docs/architecture.md gives."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import ROOT

DOORS = {"shiftdiff"} | {
    f"shiftdiff.{name}"
    for name in ("options", "table", "designer", "input_units", "taps", "emit", "choosing", "storage")
}


MODULES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("codegen", "host")
    for path in (ROOT / folder).rglob("*.py")
}


@cache
def imports_of(path):
    """The modules that a file imports anywhere: at its top, inside a function, or under TYPE_CHECKING."""
    package = ".".join(path.relative_to(ROOT).parts[1:-1])
    modules = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{source}.{alias.name}" for alias in node.names)
            modules.update(name if node.level and name in MODULES else source for name in names)
    return modules


def imported_by(folder):
    return {module for path in (ROOT / folder).rglob("*.py") for module in imports_of(path)}


def inside(package, modules):
    return {module for module in modules if f"{module}.".startswith(f"{package}.")}


def test_the_host_enters_the_generator_only_by_its_doors():
    used = inside("shiftdiff", imported_by("host"))
    assert used and used <= DOORS


def test_imports_run_one_way():
    assert not inside("shiftdiff_host", imported_by("codegen") | imported_by("firmware"))
    assert not inside("shiftdiff", imported_by("firmware"))


def test_the_harness_and_the_log_reach_neither_the_plots_nor_the_commands():
    used = imported_by("host/shiftdiff_host/harness") | imported_by("host/shiftdiff_host/log")
    assert not inside("shiftdiff_host.cli", used)
    # log/__init__.py hands on this promised name when it is asked for.
    assert inside("shiftdiff_host.plots", used) == {"shiftdiff_host.plots.log"}


def test_no_module_of_the_generator_or_the_host_imports_in_a_circle():
    """Importing a.b is not counted as importing a, or each package that offers its modules' names would be a
    circle. The next test shows that this hides no failure."""
    imports = {name: imports_of(path) for name, path in MODULES.items()}
    assert {"shiftdiff.choosing.search", "shiftdiff.table"} <= imports["shiftdiff.designer"]
    TopologicalSorter(imports).prepare()  # raises CycleError, which lists the modules


@pytest.mark.slow
def test_whatever_a_command_imports_can_be_imported_first():
    script = """if True:
        import sys
        for first in sys.argv[1:]:
            for name in [name for name in sys.modules if name.startswith("shiftdiff")]:
                del sys.modules[name]
            __import__(first)
    """
    entries = imported_by("host/shiftdiff_host/cli") & MODULES.keys()
    assert "shiftdiff_host.tune" in entries
    subprocess.run([sys.executable, "-c", script, *sorted(entries)], check=True)


def test_no_firmware_imports_in_a_circle():
    imports = {path.stem: imports_of(path) for path in (ROOT / "firmware").glob("*.py")}
    assert "shiftdiff_channels" in imports["shiftdiff_logger"]
    TopologicalSorter(imports).prepare()  # raises CycleError
