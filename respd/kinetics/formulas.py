"""Parses the arithmetic formulas of model files into trees, so that they are never run as code."""

import ast
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from respd.base.errors import InputError, suggest

# Days since the dose.
TIME = "t"
# These bound the work that one formula can cause.
_LONGEST = 400
_DEEPEST = 50
# A concentration may undershoot zero by this share of K, which keeps the rate smooth at zero.
_UNDERSHOOT = 1e-4
_INSTANT_D = 1e-12

Operations = Mapping[str, Callable[..., Any]]
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_ARGUMENTS = {"exp": 1, "log": 1, "sqrt": 1, "min": 2, "max": 2, "monod": 2, "startup": 1}


def _operations(library: Any, least: Any, most: Any, power: Any) -> Operations:
    def monod(amount: Any, half: Any) -> Any:
        amount = most(amount, -_UNDERSHOOT * half)
        return amount / (half + amount)

    return {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "**": power,
        "exp": library.exp,
        "log": library.log,
        "sqrt": library.sqrt,
        "min": least,
        "max": most,
        "monod": monod,
        "startup": lambda tau, t: -library.expm1(-t / most(tau, _INSTANT_D)),
    }


ON_FLOATS = _operations(math, min, max, math.pow)
ON_ARRAYS = _operations(np, np.minimum, np.maximum, np.power)


@dataclass(frozen=True)
class Formula:
    """A node of a formula's tree: a number, a name, or an operation `head` on `arguments`."""

    head: str | float
    arguments: tuple["Formula", ...] = ()

    @property
    def names(self) -> set[str]:
        """The names that occur anywhere in the formula."""
        if self.arguments:
            return set().union(*(argument.names for argument in self.arguments))
        return {self.head} if isinstance(self.head, str) else set()

    def value(self, known: Mapping[str, Any], operations: Operations = ON_ARRAYS) -> Any:
        """Evaluate the formula, with `known` giving the value of each name."""
        if isinstance(self.head, float):
            return np.float64(self.head) if operations is ON_ARRAYS else self.head
        if not self.arguments:
            return known[self.head]
        return operations[self.head](*(part.value(known, operations) for part in self.arguments))

    def bound(
        self, known: Mapping[str, Any], variables: Sequence[str], operations: Operations
    ) -> Callable[[Sequence[Any]], Any]:
        """Return a fast function of the `variables`, with all constant parts evaluated once."""
        if self.names.isdisjoint(variables):
            constant = self.value(known, operations)
            return lambda _: constant
        if not self.arguments:
            return operator.itemgetter(variables.index(str(self.head)))
        apply = operations[str(self.head)]
        first, *others = (part.bound(known, variables, operations) for part in self.arguments)
        if not others:
            return lambda state: apply(first(state))
        second = others[0]
        return lambda state: apply(first(state), second(state))

    def factors(self) -> Iterator["Formula"]:
        """Yield the formulas whose product this one is."""
        if self.head == "*":
            for argument in self.arguments:
                yield from argument.factors()
        elif self.head == "/":
            yield from self.arguments[0].factors()
            yield Formula("/", (Formula(1.0), self.arguments[1]))
        else:
            yield self

    def without(self, names: set[str]) -> "Formula":
        """Return the formula with zero in place of these names."""
        if not self.arguments:
            return Formula(0.0) if self.head in names else self
        return Formula(self.head, tuple(part.without(names) for part in self.arguments))


def parse(text: str | float) -> Formula:
    """Parse a formula. Raise `InputError` for anything but arithmetic and the known functions."""
    if not isinstance(text, str):
        return Formula(float(text))
    if len(text) > _LONGEST:
        raise InputError(f"a formula may have {_LONGEST} characters at most")
    # Quotes and backslashes mean nothing here, and Python's parser would warn of some of them.
    if stray := [c for c in text if not (c.isascii() and (c.isalnum() or c in "_+-*/^()., \t\n"))]:
        raise InputError(f"{text!r}: {stray[0]!r} has no place in a formula")
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
        return _convert(tree.body, 0)
    except (SyntaxError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"{text!r} is not a formula") from None


def _convert(node: ast.expr, depth: int) -> Formula:
    if depth > _DEEPEST:
        raise InputError("the formula is nested too deeply")
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return Formula(float(number))
        case ast.Name(name):
            return Formula(name)
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            factor = Formula(-1.0 if isinstance(sign, ast.USub) else 1.0)
            return Formula("*", (factor, _convert(operand, depth + 1)))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            sides = (_convert(left, depth + 1), _convert(right, depth + 1))
            return Formula(_OPERATORS[type(sign)], sides)
        case ast.Call(ast.Name(name), arguments, []):
            if name not in _ARGUMENTS:
                raise InputError(f"unknown function {name!r}; {suggest(name, _ARGUMENTS)}")
            if len(arguments) != _ARGUMENTS[name]:
                raise InputError(f"{name} takes {_ARGUMENTS[name]} argument(s)")
            parts = tuple(_convert(argument, depth + 1) for argument in arguments)
            return Formula(name, (*parts, Formula(TIME)) if name == "startup" else parts)
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed: use numbers, names, + - * / ^ and "
        f"{', '.join(_ARGUMENTS)}"
    )
