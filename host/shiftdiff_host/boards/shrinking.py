"""Makes MicroPython source small enough for a board with little heap and flash.

Every line keeps its number, so that a traceback from the board points into the readable file.
"""

from __future__ import annotations

import ast
import io
import symtable
import tokenize
from collections.abc import Collection, Iterator
from itertools import chain, count

from shiftdiff.emit import SELF_TEST_BEGINS, SELF_TEST_ENDS
from shiftdiff.storage import parse_module

# A board keeps each name that it has ever compiled. These are built into MicroPython, so they cost no heap.
_FREE_NAMES = """
    end get key pop sep args copy find join keys read send sort step stop clear close count index items
    lower split start strip throw upper value write append extend format insert remove rfind update values
"""

_INNER_SCOPES = (ast.FunctionDef, ast.Lambda, ast.ClassDef, ast.comprehension)
Edit = tuple[int, int, int, str]
"""A line's index, the first column and the one past the last, and the text to put there."""


def without_layout(source: str) -> str:
    """Drop the comments and every space that the parser does not need. This is safe for any program."""
    pieces, depth, row = [], 0, 1
    tokens = list(tokenize.generate_tokens(io.StringIO(source).readline))
    if any(tokenize.tok_name[token.type].endswith("STRING_START") for token in tokens):
        return source  # from Python 3.12, the tokens of an f-string do not give back its text
    previous: tokenize.TokenInfo | None = None
    for token in tokens:
        if token.type in (tokenize.INDENT, tokenize.DEDENT):
            depth += 1 if token.type == tokenize.INDENT else -1
        elif token.type in (tokenize.NL, tokenize.NEWLINE):
            pieces.append("\n")
            row += 1
            previous = None
        elif token.type not in (tokenize.COMMENT, tokenize.ENDMARKER):
            pieces.append("\\\n" * (token.start[0] - row))
            if previous is None:
                pieces.append(" " * depth)
            elif _would_merge(previous, token):
                pieces.append(" ")
            pieces.append(token.string)
            row, previous = token.end[0], token
    return "".join(pieces)


def _would_merge(left: tokenize.TokenInfo, right: tokenize.TokenInfo) -> bool:
    if left.type == tokenize.NUMBER and right.string == ".":
        return True
    return tokenize.OP not in (left.type, right.type)


def without_methods(source: str, names: Collection[str]) -> str:
    """Put blank lines in place of these methods."""
    lines = source.split("\n")
    for owner in parse_module(source).body:
        for method in owner.body if isinstance(owner, ast.ClassDef) else ():
            if isinstance(method, ast.FunctionDef) and method.name in names and method.end_lineno:
                lines[method.lineno - 1 : method.end_lineno] = [""] * (method.end_lineno - method.lineno + 1)
    return "\n".join(lines)


def without_self_test(module: bytes) -> bytes:
    """Put blank lines in place of a self-test, for which a small board has no room beside the host's check.

    A `viper` module keeps its test, because the board compiles it afresh after each upgrade of MicroPython.
    """
    before, _, rest = module.partition(SELF_TEST_BEGINS.encode())
    test, found, after = rest.partition(SELF_TEST_ENDS.encode())
    if not found or b"\nKERNEL = 'viper'" in before:
        return module
    return before + b"\n" * test.count(b"\n") + after


def without_names(source: str, keep_parameters: bool) -> str:
    """Fold private constants, drop annotations and rename local variables. This is only for our own code.

    The micro:bit's compiler does none of this, and pays for every name in heap. With `keep_parameters`,
    public functions can still be called with keywords.
    """
    module = parse_module(source)
    lines = [line.encode() for line in source.split("\n")]  # the tree counts columns in bytes
    edits = list(_constants_folded(module))
    keywords = {node.arg for node in ast.walk(module) if isinstance(node, ast.keyword) and node.arg}
    for function in _outer_functions(module):
        edits += _locals_renamed(function, keywords, keep_parameters)
        edits += _annotations_dropped(function, lines)
    for row, start, end, text in sorted(edits, reverse=True):
        lines[row] = lines[row][:start] + text.encode() + lines[row][end:]
    return b"\n".join(lines).decode()


def _replaced(node: ast.stmt | ast.expr, text: str) -> Edit:
    assert node.end_col_offset is not None
    return node.lineno - 1, node.col_offset, node.end_col_offset, text


def _constants_folded(module: ast.Module) -> Iterator[Edit]:
    """Put the value of each `_NAME = const(whole number)` in its place."""
    values: dict[str, str] = {}
    removed: set[ast.stmt] = set()
    for statement in module.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])) if name.startswith("_"):
                text = ast.unparse(value)
                if text.lstrip("-").isdigit() and statement.lineno == statement.end_lineno:
                    values[name] = text if text.isdigit() else f"({text})"
                    removed.add(statement)
    kept = [statement for statement in module.body if statement not in removed]
    names = [node for statement in kept for node in ast.walk(statement) if isinstance(node, ast.Name)]
    if all(node.id != "const" for node in names):
        removed.update(each for each in kept if _imports_only_const(each))
    yield from (_replaced(statement, "") for statement in removed)
    yield from (_replaced(node, values[node.id]) for node in names if node.id in values)


def _imports_only_const(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.ImportFrom) and [each.name for each in statement.names] == ["const"]


def _outer_functions(scope: ast.Module | ast.ClassDef) -> Iterator[ast.FunctionDef]:
    """The functions and methods that hold plain Python: viper and assembler need their names and types."""
    for statement in scope.body:
        if isinstance(statement, ast.ClassDef):
            yield from _outer_functions(statement)
        elif isinstance(statement, ast.FunctionDef) and not any(
            getattr(node, "decorator_list", None) or isinstance(node, ast.JoinedStr)
            for node in ast.walk(statement)
        ):
            yield statement


def _locals_renamed(function: ast.FunctionDef, keywords: set[str], keep_parameters: bool) -> Iterator[Edit]:
    """A name is renamed alike in a function and in all that it holds, so closures still find it."""
    nodes = list(ast.walk(function))
    uses = [(node.id, node) for node in nodes if isinstance(node, ast.Name)]
    local = {name for name, node in uses if isinstance(node.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    staying = set(_names_that_stay(function, keep_parameters))
    local -= keywords | staying

    places = [(name, node.lineno, node.col_offset) for name, node in uses]
    places += [(node.arg, node.lineno, node.col_offset) for node in nodes if isinstance(node, ast.arg)]
    taken = {name for name, _, _ in places} - local | staying
    spare = (name for name in chain(_FREE_NAMES.split(), (f"v{n}" for n in count())) if name not in taken)
    renamed = dict(zip(sorted(local), spare, strict=False))
    shared = {place: name for each in nodes for place, name in _shared_slots(each, local)}
    for name, line, column in places:
        if name in renamed:
            yield line - 1, column, column + len(name), renamed[shared.get((line, column), name)]


def _shared_slots(function: ast.AST, local: set[str]) -> Iterator[tuple[tuple[int, int], str]]:
    """Let a variable take the name of one that is finished with. Yields each place, and its new name.

    A large call frame is slow, since MicroPython searches the heap for it at each call.
    """
    if not isinstance(function, ast.FunctionDef):
        return
    statements = [list(ast.walk(statement)) for statement in function.body]
    if any(isinstance(node, _INNER_SCOPES) for node in chain(*statements)):
        return
    # Whole statements are the unit, so that a value which is carried round a loop stays alive throughout.
    uses = [(at, node) for at, nodes in enumerate(statements) for node in nodes if isinstance(node, ast.Name)]
    parameters = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
    assigned = {node.id for _, node in uses if isinstance(node.ctx, ast.Store)} & local - parameters
    last_use = {node.id: at for at, node in uses}
    slots: dict[str, str] = {}
    busy_until: dict[str, int] = {}
    for at, node in uses:
        if node.id in assigned:
            if node.id not in slots:
                slots[node.id] = next((slot for slot, end in busy_until.items() if end < at), node.id)
                busy_until[slots[node.id]] = last_use[node.id]
            yield (node.lineno, node.col_offset), slots[node.id]


def _names_that_stay(function: ast.FunctionDef, keep_parameters: bool) -> Iterator[str]:
    """Those that something outside the function may know, or that are bound other than by assignment."""
    yield from _globals_read(function)
    for node in ast.walk(function):
        if isinstance(node, ast.Global | ast.Nonlocal):
            yield from node.names
        elif isinstance(node, ast.alias):
            yield node.asname or node.name.partition(".")[0]
        elif isinstance(node, ast.ExceptHandler | ast.ClassDef) and node.name:
            yield node.name
        elif isinstance(node, ast.FunctionDef):
            if node is not function:
                yield node.name
            if keep_parameters and (node.name.endswith("__") or not node.name.startswith("_")):
                parameters = (each.arg for each in node.args.args + node.args.kwonlyargs)
                yield from (name for name in parameters if name != "self" and name[0] != "_")


def _globals_read(function: ast.FunctionDef) -> Iterator[str]:
    scopes = [symtable.symtable(ast.unparse(function), "function", "exec")]
    while scopes:
        scope = scopes.pop()
        scopes += scope.get_children()
        yield from (symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global())


def _annotations_dropped(function: ast.FunctionDef, lines: list[bytes]) -> Iterator[Edit]:
    for node in ast.walk(function):
        if isinstance(node, ast.arg) and node.annotation and node.end_lineno == node.lineno:
            assert node.end_col_offset is not None
            yield node.lineno - 1, node.col_offset + len(node.arg), node.end_col_offset, ""
        elif isinstance(node, ast.FunctionDef) and node.returns:
            row, start, end, _ = _replaced(node.returns, "")
            yield row, lines[row].rindex(b"->", 0, start), end, ""
