"""What a function says, and what it reads from its surroundings."""

import __future__

import ast
import bisect
import contextlib
import dis
import functools
import inspect
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from cme_rs._runtime.libraries import is_own

_IGNORED_FIELDS = ("ctx", "annotation", "returns", "type_comment")


def syntax(function: FunctionType) -> str | None:
    """The function's syntax tree as text that is the same in every Python, if it has source."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    if (node := _definition(code, source)) is None:
        # The file may have been edited and imported anew since linecache read it.
        linecache.checkcache(code.co_filename)
        node = _definition(code, "".join(linecache.getlines(code.co_filename)))
    return None if node is None else _text(node)


def bytecode(code: CodeType) -> list[Any]:
    """What stands in for the syntax tree where there is no source. Each Python has its own."""
    # The repr of a set of strings differs between processes. Other reprs tell 1 from 1.0.
    constants = [x if isinstance(x, CodeType | frozenset) else repr(x) for x in code.co_consts]
    names = [code.co_names, code.co_varnames, code.co_freevars, inspect.getargs(code)[1:]]
    return [code.co_code, code.co_exceptiontable, code.co_argcount, constants, names]


def steps(code: CodeType) -> list[Any]:
    """The instructions, in a form that is the same however much was compiled along with them.

    Python calls `math.sin` in another way if `import math` stands in the same source.
    """
    listing = dis.Bytecode(code)
    kept = [step for step in listing if step.opname not in ("PUSH_NULL", "NOP", "EXTENDED_ARG")]
    place = functools.partial(bisect.bisect_left, [step.offset for step in kept])

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel:
            return place(step.argval)
        value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(value, CodeType):
            return steps(value)
        return value if isinstance(value, frozenset) else repr(value)

    listed = [(step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument(step)) for step in kept]
    handlers = [list(map(place, entry[:3])) for entry in vars(listing)["exception_entries"]]
    return [listed, handlers, inspect.getargs(code), code.co_argcount]


def texts(function: FunctionType) -> list[str]:
    """The strings that are written in a function."""
    constants = (x for part in _nested(function.__code__) for x in part.co_consts)
    return [x for x in constants if isinstance(x, str)]


def variables(function: FunctionType) -> dict[str, Any]:
    """What a function takes from its module, its defaults, its imports and enclosing functions."""
    code, module = function.__code__, function.__globals__
    listed = [step for part in _nested(code) for step in dis.get_instructions(part)]
    names = {step.argval for step in listed if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    found = {name: module[name] for name in names & module.keys() if not name.startswith("__")}
    last_arguments = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(last_arguments, reversed(function.__defaults__ or ()), strict=False))
    found |= defaults | (function.__kwdefaults__ or {})
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return dict(sorted((found | _imports(listed, module)).items()))


def _imports(listed: list[dis.Instruction], module: dict[str, Any]) -> dict[str, Any]:
    """The user's own modules that these instructions import. This imports them too."""
    found, listed = {}, [step for step in listed if step.opname != "EXTENDED_ARG"]
    for dots, members, step in zip(listed, listed[1:], listed[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (dots.argval or is_own(step.argval)):
            # An import that fails will fail in the function too, where it can be handled.
            with contextlib.suppress(Exception):
                imported = __import__(step.argval, module, None, members.argval, dots.argval)
                found[f"import {'.' * dots.argval}{step.argval}"] = imported
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _definition(code: CodeType, source: str) -> ast.AST | None:
    """The `def` or `lambda` in `source` that gave `code`."""
    nodes, compiled = _parse(source, code.co_flags & __future__.annotations.compiler_flag)
    # A file that was edited after its import no longer says what the function does.
    if code not in compiled:
        return None
    found: ast.AST | None = None
    # Outer nodes come first, so of lambdas within one another the innermost that fits is kept.
    for node in nodes:
        if isinstance(node, ast.Lambda):
            if (code.co_name, code.co_firstlineno) == ("<lambda>", node.lineno):
                found = node if _has_step_in(code, node.body) else found
        elif (code.co_name, code.co_firstlineno) == (node.name, _first_line(node)):
            found = node
    return found


@functools.lru_cache(maxsize=32)
def _parse(source: str, flags: int) -> tuple[list[ast.FunctionDef | ast.Lambda], set[CodeType]]:
    """The functions that `source` defines, and all the code that it compiles to."""
    compiled: set[CodeType] = set()
    try:
        # Python has already warned of this source once.
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            # A notebook compiles each statement alone, which can give other bytecode.
            for body in [tree.body, *([statement] for statement in tree.body)]:
                module = ast.Module(body, [])
                options = flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
                compiled.update(_nested(compile(module, "", "exec", options, dont_inherit=True)))
    except (SyntaxError, ValueError):
        return [], set()
    return [x for x in ast.walk(tree) if isinstance(x, ast.FunctionDef | ast.Lambda)], compiled


def _first_line(node: ast.FunctionDef) -> int:
    return (node.decorator_list[0] if node.decorator_list else node).lineno


def _has_step_in(code: CodeType, body: ast.expr) -> bool:
    """Whether an instruction comes from `body`, which tells apart the lambdas of one line."""
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    return any(
        start <= (line, column) < (last_line, last_column) <= end
        for line, last_line, column, last_column in code.co_positions()
        if column is not None
    )


def _text(node: Any) -> str:
    """Unlike `ast.dump`, this leaves out empty fields, of which each Python adds more."""
    if isinstance(node, list):
        return f"[{','.join(_text(part) for part in node if not _is_docstring(part))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        # Some versions of Python put empty strings among the parts of an f-string.
        return "f" + _text([part for part in node.values if getattr(part, "value", None) != ""])
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {name: x for name, x in ast.iter_fields(node) if x and name not in _IGNORED_FIELDS}
    parts = (f"{name}={_text(fields[name])}" for name in sorted(fields))
    return f"{type(node).__name__}({','.join(parts)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
