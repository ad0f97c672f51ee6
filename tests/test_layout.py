"""The rules about imports that docs/architecture.md gives."""

import ast

from support import ROOT

DOORS = {"shiftdiff"} | {
    f"shiftdiff.{name}" for name in ("options", "table", "designer", "taps", "emit", "choosing", "storage")
}


def imported_by(folder):
    modules = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
            elif isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
    return modules


def inside(package, modules):
    return {module for module in modules if module.split(".")[0] == package}


def test_the_host_enters_the_generator_only_by_its_doors():
    used = inside("shiftdiff", imported_by("host"))
    assert used and used <= DOORS


def test_imports_run_one_way():
    assert not inside("shiftdiff_host", imported_by("codegen") | imported_by("firmware"))
    assert not inside("shiftdiff", imported_by("firmware"))
