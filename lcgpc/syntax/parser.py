"""Parses one line with `grammar.lark`, and explains what does not parse."""

from functools import cache
from pathlib import Path
from typing import TypeAlias

import lark

from lcgpc.errors import LimitError
from lcgpc.limits import Limits, how_to_raise
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc_runtime.errors import InputError

Tree: TypeAlias = lark.Tree[lark.Token]

_FORMS = {
    "names": "Write names with commas between them: x, y, t",
    "unknowns": "Write names with commas between them, and a vector with its components: B[x,y], p",
    "parameters": "Write each with its default value, and a point for decimals: c = 2, nu = 0.3",
    "equation": "Write one equation a line: dx(u) + 0.5*dy(v) = 0",
    "equations": "Write equations with commas between them: u = 0, v = 0 on x = 0, x = 1",
    "definitions": "Write a name, '=' and its value: w = 2*x",
    "kernel": "Write a sum of products, after a latent if it is for that one: psi: se(x)*rq(t)",
    "noise": "Write a sum of terms, after an output if it is for that one: u: white + drift(t)",
    "inequality": "Write inequalities with commas between them: 0 < x < 1, z > 0",
    "row": "Write one row a line, with commas between the entries: dx, -0.5*dy",
}


@cache
def _parser() -> lark.Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return lark.Lark(grammar, parser="lalr", lexer="basic", start=list(_FORMS))


def parse(line: Line, form: str, limits: Limits) -> Tree:
    """The tree of `line`, read as the grammar's rule `form`."""
    _check_brackets(line, limits)
    try:
        return _parser().parse(line.text, start=form)
    except lark.UnexpectedCharacters as error:
        cause = f"the character {error.char!r} has no meaning here"
        raise line.place.moved(error.column - 1).error(cause, _FORMS[form]) from None
    except lark.UnexpectedToken as error:
        raise _explain(error, line, form) from None


def items(section: Section | None, form: str, limits: Limits) -> list[tuple[Tree, Line]]:
    """What stands between the commas of each line."""
    lines = section.lines if section else []
    return [(tree, line) for line in lines for tree in subtrees(parse(line, form, limits))]


def located(token: lark.Token, line: Line) -> tuple[str, Place]:
    return str(token), line.place.moved(token.start_pos or 0)


def name_of(tree: Tree) -> str:
    """The name, if that is all there is to the tree."""
    return str(tree.children[0]) if tree.data == "name" else ""


def place_of(tree: Tree, line: Line) -> Place:
    """The operator's own sign where it has one, else the start of the expression."""
    while not (own := tokens(tree)):
        tree = subtrees(tree)[0]
        while not isinstance(first := tree.children[0], lark.Token):
            tree = first
    return located(own[0], line)[1]


def tokens(tree: Tree) -> list[lark.Token]:
    return [child for child in tree.children if isinstance(child, lark.Token)]


def subtrees(tree: Tree) -> list[Tree]:
    return [child for child in tree.children if isinstance(child, lark.Tree)]


def _explain(error: lark.UnexpectedToken, line: Line, form: str) -> InputError:
    token = error.token
    if token.type == "$END":
        no_equals = form == "equation" and "=" not in line.text
        cause = "the equation has no '='" if no_equals else "the line ends too early"
        return line.place.moved(len(line.text)).error(cause, _FORMS[form])
    remedy = _FORMS[form]
    if token.type in ("NAME", "NUMBER") and form in (
        "equation",
        "row",
        "definitions",
        "inequality",
    ):
        remedy = f"Write a product with '*'. {remedy}"
    return line.place.moved(token.start_pos).error(f"'{token}' is not expected here", remedy)


def _check_brackets(line: Line, limits: Limits) -> None:
    opened = []
    for column, character in enumerate(line.text):
        if character == "(":
            opened.append(column)
            if len(opened) > limits.nesting:
                raise line.place.moved(column).error(
                    f"brackets are nested deeper than the limit of {limits.nesting}",
                    how_to_raise("nesting"),
                    LimitError,
                )
        elif character == ")":
            if not opened:
                raise line.place.moved(column).error("')' closes nothing", "Remove it, or add '('.")
            opened.pop()
    if opened:
        raise line.place.moved(opened[-1]).error("'(' is not closed", "Add ')' on the same line.")
