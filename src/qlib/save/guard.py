"""Let one statement of a notebook fail without taking the run's other results with it."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qlib.base.errors import InputError, described

_GUARD, _SHOWN = "_qlib_guard", "_qlib_shown"
_LOOPS = (ast.For, ast.If)


class Guard(ast.NodeTransformer):
    """Wraps each statement that IPython runs from now on, and lists those that fail.

    What a failed statement would have assigned is deleted, so that nothing later can show an
    older value under its name. InputError still stops the run: the user has to answer it.
    """

    def __init__(self, shell: Any) -> None:
        self.failures: list[str] = []
        self._namespace = shell.user_ns
        self._namespace[_GUARD] = self._guarding
        shell.ast_transformers.append(self)

    @contextmanager
    def _guarding(self, code: str, targets: list[str]) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            follows = isinstance(error, NameError) and self.failures
            cause = (
                f"it needs {getattr(error, 'name', '')}, which failed"
                if follows
                else described(error)
            )
            self.failures.append(f"`{code}` failed: {cause}.")
            print(self.failures[-1])
            for name in targets:
                self._namespace.pop(name, None)

    def _wrapped(self, statement: ast.stmt, code: str = "") -> ast.stmt:
        code = " ".join((code or ast.unparse(statement)).split())
        targets = [
            node.id
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        ]
        if isinstance(statement, _LOOPS):  # one figure of a loop costs only itself
            statement.body = [
                self._wrapped(s) if isinstance(s, ast.Expr) else s for s in statement.body
            ]
        short = code if len(code) <= 70 else code[:67] + "..."
        wrapper: Any = ast.parse(
            f"with {_GUARD}({short!r}, {sorted(set(targets) - {_SHOWN})!r}): 0"
        ).body[0]
        for node in ast.walk(wrapper):
            ast.copy_location(node, statement)
        wrapper.body = [statement]
        return wrapper

    def visit_Module(self, module: ast.Module) -> ast.Module:
        *statements, last = module.body or ast.parse("pass").body
        module.body = [self._wrapped(statement) for statement in statements]
        if isinstance(last, ast.Expr):  # a cell shows its last value only if that stands bare
            clear, show = ast.parse(f"{_SHOWN} = None\n{_SHOWN}").body
            kept = ast.copy_location(ast.Assign([ast.Name(_SHOWN, ast.Store())], last.value), last)
            module.body += [clear, self._wrapped(kept, ast.unparse(last)), show]
        else:
            module.body.append(self._wrapped(last))
        return ast.fix_missing_locations(module)
