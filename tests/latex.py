"""Work out a formula of the manual from its LaTeX, so that a misprint there fails a test."""

import re
from contextlib import suppress

import numpy as np
from scipy import special

_TOKEN = re.compile(r"(?:\\hat|\\tilde)?\\[a-z]+(?:_i)?|[A-Za-z](?:_[a-z\d])?'?|\d+|_\+|\S")
_DECORATION = re.compile(r"\\left|\\right|\\,")
_ENDS_OF_A_TERM = {"+", "-", ")", "}", ",", None}


def evaluate(formula, symbols):
    """Return the value of a formula. A symbol with the subscript i is an array to sum over."""
    text = re.sub(r"\\chi\^2_\{(.*?)\}\(", r"\\chi(\1, ", _DECORATION.sub(" ", formula))
    reader = _Reader(_TOKEN.findall(text), {"e": np.e, r"\max": np.maximum, **symbols})
    value = reader.expression()
    assert reader.next is None, f"{reader.tokens} is left over in {formula}"
    return value


class _Reader:
    def __init__(self, tokens, symbols):
        self.tokens = list(tokens)
        self.symbols = symbols

    @property
    def next(self):
        return self.tokens[0] if self.tokens else None

    def takes(self, token):
        return self.next == token and self.tokens.pop(0)

    def expression(self):
        total = 0 if self.next == "-" else self.term()
        while self.next in ("+", "-"):
            sign = 1 if self.tokens.pop(0) == "+" else -1
            total = total + sign * self.term()
        return total

    def term(self):
        product = self.factor()
        while self.next not in _ENDS_OF_A_TERM:
            product = product / self.factor() if self.takes("/") else product * self.factor()
        return product

    def factor(self):
        if self.takes(r"\sum"):
            return self.sum()
        if self.takes(r"\log"):
            return np.log(self.factor())
        value = self.atom()
        if self.takes("_+"):
            return np.maximum(value, 0)
        return value ** (1.0 * self.atom()) if self.takes("^") else value

    def sum(self):
        if self.takes("_"):  # as in \sum_{j = 0}^{s}
            _, index, _, first, _, _ = (self.tokens.pop(0) for _ in range(6))
            self.symbols[index] = np.arange(int(first), self.atom() + 1)
        return np.sum(self.term())

    def atom(self):
        if self.next in ("(", "{"):
            (value,) = self.arguments()
            return value
        token = self.tokens.pop(0)
        if token == r"\frac":
            return self.atom() / self.atom()
        if token == r"\binom":
            return special.comb(self.atom(), self.atom())
        with suppress(ValueError):
            return int(token)
        value = self.symbols[token]
        return value(*self.arguments()) if callable(value) else value

    def arguments(self):
        closing = {"(": ")", "{": "}"}[self.tokens.pop(0)]
        values = [self.expression()]
        while self.takes(","):
            values.append(self.expression())
        assert self.takes(closing)
        return values
