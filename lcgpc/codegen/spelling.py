"""What C and Python write alike: arithmetic, and which values get a variable."""

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from lcgpc.codegen.lower import Routine
from lcgpc.expressions.graph import Node

_SUM, _PRODUCT, _ATOM = range(3)
_LONGEST_EXPRESSION = 160


class Text(NamedTuple):
    code: str
    precedence: int = _ATOM
    negated: str = ""
    """For a sum, its negative without brackets around it."""

    def at(self, precedence: int) -> str:
        return self.code if self.precedence >= precedence else f"({self.code})"

    def __neg__(self) -> "Text":
        if self.precedence == _SUM:
            return Text(self.negated, _SUM, self.code)
        return Text(f"-{self.code}", _PRODUCT)


class Variable(NamedTuple):
    node: Node
    name: str
    code: str


def spell(
    routine: Routine, operation: Callable[[Node, Sequence[Text]], Text]
) -> tuple[list[Variable], dict[str, Text]]:
    """The variables in order, and each result. `operation` writes a node from its arguments."""
    uses = Counter(routine.results.values())
    idle = {node for node in routine.nodes if node.op == "flush" and not routine.flushes}
    for node in reversed(routine.nodes):  # A negation is never stored, so its uses pass through.
        for arg in node.args[: 1 if node in idle else None]:
            uses[arg] += uses[node] if node.op == "neg" or node in idle else 1
    texts = {node: Text(place) for node, place in routine.given.items()}

    def known(node: Node) -> Text:
        if node in texts:
            return texts[node]
        return Text(str(float(node.value) if isinstance(node.value, Fraction) else node.value))

    variables, temporaries, repeats = [], 0, Counter[str | None]()
    named = [node for node in routine.given if uses[node] and node in node.graph.names]
    for node in (*named, *routine.nodes):
        if node in idle:
            texts[node] = texts[node.args[0]]
            continue
        text = texts.get(node) or operation(node, [*map(known, node.args)])
        name = node.graph.names.get(node)
        if node.op != "neg" and (name or uses[node] > 1 or len(text.code) > _LONGEST_EXPRESSION):
            if name is None:
                name, temporaries = f"t{temporaries}", temporaries + 1
            name += f"_at{repeats[name] + 1}" if repeats[name] else ""
            repeats[node.graph.names.get(node)] += 1
            variables.append(Variable(node, name, text.code))
            text = Text(name)
        texts[node] = text
    return variables, {target: known(node) for target, node in routine.results.items()}


def arithmetic(op: str, args: Sequence[Text]) -> Text:
    if op == "neg":
        return -args[0]
    left, right = args
    if op in ("add", "sub"):
        (sign, opposite), term = ("+", "-") if op == "add" else ("-", "+"), right.at(_PRODUCT)
        return Text(f"{left.code} {sign} {term}", _SUM, f"{(-left).code} {opposite} {term}")
    return Text(left.at(_PRODUCT) + ("*" if op == "mul" else "/") + right.at(_ATOM), _PRODUCT)
