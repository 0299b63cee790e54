"""Let one statement of a notebook fail without taking the run's other results with it."""

import ast
from typing import Any

from qlib.base.errors import InputError, described

_GUARD, _ITEM = "_qlib_guard", "_qlib_item"  # our two names among the notebook's


def _assigned(statement: ast.stmt) -> set[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _takes_every_turn(loop: ast.For) -> bool:
    jumps = any(isinstance(node, ast.Break | ast.Continue) for node in ast.walk(loop))
    return not jumps and not loop.orelse


class Guard:
    """Runs each later cell of an IPython shell a statement at a time, and lists those that fail.

    What a failed statement would have assigned is deleted, so that nothing later can show an
    older value under its name. InputError still stops the run: the user has to answer it.
    """

    def __init__(self, shell: Any) -> None:
        self.failures: list[str] = []
        self._namespace = shell.user_ns
        self._namespace[_GUARD] = self
        shell.input_transformers_post.append(lambda lines: [f"{_GUARD}.run({''.join(lines)!r})"])

    def run(self, cell: str) -> Any:
        """Run a cell, and return the value that it shows."""
        value = None
        for statement in ast.parse(cell).body:
            value = self._attempt(statement)
        return None if cell.rstrip().endswith(";") else value

    def _attempt(self, statement: ast.stmt) -> Any:
        try:
            return self._execute(statement)
        except InputError:
            raise
        except Exception as error:
            self._note(statement, error)
            for name in _assigned(statement):
                self._namespace.pop(name, None)
            return None

    def _execute(self, statement: ast.stmt) -> Any:
        if isinstance(statement, ast.Expr):
            return self._value(statement.value)
        if isinstance(statement, ast.If):
            self._body(statement.body if self._value(statement.test) else statement.orelse)
        elif isinstance(statement, ast.For) and _takes_every_turn(statement):
            for item in self._value(statement.iter):
                self._namespace[_ITEM] = item
                exec(f"{ast.unparse(statement.target)} = {_ITEM}", self._namespace)
                self._body(statement.body)
        else:
            exec(ast.unparse(statement), self._namespace)
        return None

    def _body(self, statements: list[ast.stmt]) -> None:
        """A failed call, such as one figure, costs only itself. Other failures end the block."""
        for statement in statements:
            if isinstance(statement, ast.Expr):
                self._attempt(statement)
            else:
                self._execute(statement)

    def _value(self, expression: ast.expr) -> Any:
        return eval(ast.unparse(expression), self._namespace)

    def _note(self, statement: ast.stmt, error: Exception) -> None:
        code = " ".join(ast.unparse(statement).split())
        if len(code) > 70:
            code = f"{code[:67]}..."
        cause = described(error)
        if isinstance(error, NameError) and self.failures:
            cause = f"it needs {error.name}, which failed"
        self.failures.append(f"`{code}` failed: {cause}.")
        print(self.failures[-1])
