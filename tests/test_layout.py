"""The rules about imports that docs/architecture.md gives."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT

DOORS = {"shiftdiff"} | {
    f"shiftdiff.{name}"
    for name in ("options", "table", "designer", "input_units", "taps", "emit", "choosing", "storage")
}


def imports_of(path):
    """Full names, of the modules and of what is taken from them by a relative import."""
    package = ".".join(path.relative_to(ROOT).parts[1:-1])
    modules = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            modules.update(f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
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
    assert inside("shiftdiff_host.plots", used) == {"shiftdiff_host.plots.log.plot_log"}


def test_no_firmware_imports_in_a_circle():
    imports = {path.stem: imports_of(path) for path in (ROOT / "firmware").glob("*.py")}
    assert "shiftdiff_channels" in imports["shiftdiff_logger"]
    TopologicalSorter(imports).prepare()  # raises CycleError
