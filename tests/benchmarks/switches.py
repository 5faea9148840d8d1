"""Puts a switch on each condition in some source files. They are rewritten only in memory."""

import ast
import builtins
from importlib.machinery import SourceFileLoader
from pathlib import Path

_HOOK = "_ablation_switch"


class Switchboard:
    """The conditions of some files, by number.

    A condition that is switched off takes its neutral value: true if it is an operand of ``and``,
    and false otherwise.

    Attributes:
        conditions: The place and text of each.
        off: Those that are switched off.
        mattered: Those that have had another value than their neutral one.
    """

    def __init__(self):
        self.conditions, self.off, self.mattered = [], set(), set()

    def compile(self, source, path):
        """The code of a file, with switches. It needs ``switch`` under the name in ``_HOOK``."""
        tree = _Rewriter(Path(path).name, self.conditions).visit(ast.parse(source))
        return compile(ast.fix_missing_locations(tree), str(path), "exec")

    def switch(self, condition, neutral, value):
        if bool(value) != neutral:
            self.mattered.add(condition)
            if condition in self.off:
                return neutral
        return value

    def install(self, paths):
        """From now on, an import of one of these files loads it with its switches."""
        files = dict.fromkeys(path.resolve() for path in paths)
        codes = {file: self.compile(file.read_text(encoding="utf-8"), file) for file in files}
        plain_code = SourceFileLoader.get_code

        def get_code(loader, name):
            return codes.get(Path(loader.path).resolve()) or plain_code(loader, name)

        setattr(builtins, _HOOK, self.switch)
        SourceFileLoader.get_code = get_code


class _Rewriter(ast.NodeTransformer):
    """Wraps the test of each ``if``, and each operand of an ``and`` or ``or`` there or returned."""

    def __init__(self, file_name, conditions):
        self._file_name, self._conditions = file_name, conditions

    def visit_If(self, node):
        self.generic_visit(node)
        node.test = self._switched(node.test)
        return node

    def visit_Return(self, node):
        if isinstance(node.value, ast.BoolOp):
            node.value = self._switched(node.value)
        return node

    def _switched(self, node, neutral=False):
        if isinstance(node, ast.BoolOp):
            in_and = isinstance(node.op, ast.And)
            node.values = [self._switched(operand, in_and) for operand in node.values]
            return node
        text = ast.unparse(node)
        # Without a test for None the code would only crash, which says nothing of its worth.
        if " is " in text or "TYPE_CHECKING" in text:
            return node
        arguments = [ast.Constant(len(self._conditions)), ast.Constant(neutral), node]
        self._conditions.append(f"{self._file_name}:{node.lineno} {text[:80]}")
        return ast.Call(ast.Name(_HOOK, ast.Load()), arguments, [])
