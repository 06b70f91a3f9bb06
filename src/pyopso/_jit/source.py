"""Finds the syntax tree of a function, and makes sure that it is that of the code which runs."""

from __future__ import annotations
import __future__

import ast
import dis
import functools
import linecache
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple, TypeAlias

FunctionNode: TypeAlias = ast.FunctionDef | ast.Lambda

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_UNFOLLOWED = (ast.ClassDef, ast.Match, ast.AsyncFunctionDef, ast.Await, ast.YieldFrom)
_PRIVATE = re.compile(r"_[A-Za-z]\w*?(__\w+)")


class Names(NamedTuple):
    """Those that a function binds itself, and those that it declares global."""

    local: frozenset[str]
    global_: frozenset[str]
    yields: bool


def _own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Those below it that are in the same scope."""
    for child in ast.iter_child_nodes(node):
        yield child
        if isinstance(child, _COMPREHENSIONS):
            yield from (it.target for it in ast.walk(child) if isinstance(it, ast.NamedExpr))
        elif not isinstance(child, FunctionNode):
            yield from _own_nodes(child)


@functools.lru_cache(maxsize=1024)
def names_of(function: FunctionNode) -> Names:
    found: set[str] = set()
    declared: dict[type, set[str]] = {ast.Global: set(), ast.Nonlocal: set()}
    yields = False
    for node in _own_nodes(function):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            found.add(node.id)
        elif isinstance(node, ast.arg):
            found.add(node.arg)
        elif isinstance(node, ast.FunctionDef | ast.ExceptHandler) and node.name:
            found.add(node.name)
        elif isinstance(node, ast.alias):
            found.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.Global | ast.Nonlocal):
            declared[type(node)].update(node.names)
        yields |= isinstance(node, ast.Yield)
    local = found - declared[ast.Global] - declared[ast.Nonlocal]
    return Names(frozenset(local), frozenset(declared[ast.Global]), yields)


@functools.lru_cache(maxsize=1024)
def names_in(code: CodeType) -> frozenset[str]:
    """The global names and the attributes that some code uses."""
    inner = [names_in(it) for it in code.co_consts if isinstance(it, CodeType)]
    return frozenset(code.co_names).union(*inner)


@functools.lru_cache(maxsize=1024)
def private_names(code: CodeType) -> dict[str, str]:
    """What a class makes of each name such as __rate."""
    return {match[1]: name for name in names_in(code) if (match := _PRIVATE.fullmatch(name))}


def _tokens(code: CodeType) -> Iterator[Any]:
    """What the code does, without what depends on the place where it was compiled."""
    for it in dis.get_instructions(code):
        value = it.argval
        if isinstance(value, CodeType):
            yield from _tokens(value)
        elif it.opname.startswith(("BINARY", "COMPARE", "UNARY", "INPLACE", "POP_JUMP")):
            yield it.opname, "JUMP" in it.opname or it.arg
        elif it.opname.startswith(("LOAD", "STORE")) and not (
            isinstance(value, str) and "<" in value
        ):
            private = _PRIVATE.fullmatch(value) if isinstance(value, str) else None
            yield value if isinstance(value, frozenset) else repr(private[1] if private else value)


def _is_source_of(node: FunctionNode, code: CodeType) -> bool:
    if "@pytest_ar" in names_in(code):  # Its asserts have been rewritten.
        return True
    outer: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}): pass")
    outer.body[0].body = [
        ast.copy_location(ast.Expr(node), node) if isinstance(node, ast.Lambda) else node
    ]
    flags = code.co_flags & __future__.annotations.compiler_flag
    try:
        compiled = compile(outer, code.co_filename, "exec", flags, dont_inherit=True)
    except SyntaxError:
        return False
    for _ in range(2):
        compiled = [it for it in compiled.co_consts if isinstance(it, CodeType)][-1]
    return list(_tokens(compiled)) == list(_tokens(code))


@functools.lru_cache(maxsize=64)
def _functions_by_line(text: str) -> dict[int, list[FunctionNode]]:
    found: dict[int, list[FunctionNode]] = {}
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return found
    for node in ast.walk(tree):
        if isinstance(node, FunctionNode):
            first = min(it.lineno for it in [node, *getattr(node, "decorator_list", ())])
            found.setdefault(first, []).append(node)
    return found


@functools.lru_cache(maxsize=1024)
def _definition(code: CodeType, text: str) -> FunctionNode | None:
    for node in _functions_by_line(text).get(code.co_firstlineno, ()):
        if getattr(node, "name", "<lambda>") == code.co_name and _is_source_of(node, code):
            followed = not any(isinstance(it, _UNFOLLOWED) for it in ast.walk(node))
            return node if followed and not names_of(node).yields else None
    return None


def definition_of(function: FunctionType) -> FunctionNode | None:
    """None if its source is gone or edited, or has what the interpreter does not follow."""
    code = function.__code__
    for stale in (False, True):
        if stale:
            linecache.checkcache(code.co_filename)
        text = "".join(linecache.getlines(code.co_filename, function.__globals__))
        if not text and code.co_filename == "<string>" and "-c" in sys.orig_argv[:-1]:
            text = sys.orig_argv[sys.orig_argv.index("-c") + 1]
        if (node := _definition(code, text)) is not None:
            return node
    return None
