"""Tells the API reference what it cannot read from the source: examples, signatures, types."""

import ast
import copy
import dataclasses
import inspect
import pkgutil
import re
import textwrap

import griffe

import optframe


class Examples(griffe.Extension):
    """Shows the doctests that end a docstring as its examples."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and (prompt := re.search(r"^>>> ", obj.docstring.value, re.MULTILINE)):
            text, start = obj.docstring.value, prompt.start()
            examples = textwrap.indent(text[start:], "    ")
            obj.docstring.value = f"{text[:start].rstrip()}\n\nExamples:\n{examples}"


class Settings(griffe.Extension):
    """Shows how to call a class of settings. Those are the classes that are spellchecked.

    A constructor whose arguments are all private is the core's, and is not shown.
    """

    def on_class_members(self, *, cls, **_):
        settings = any(str(found.value).endswith("spellchecked") for found in cls.decorators)
        if settings and "__init__" not in cls.members:
            signature = inspect.signature(pkgutil.resolve_name(cls.path).__init__)
            parameters = griffe.Parameters(*map(_parameter, signature.parameters.values()))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))
        elif (init := cls.members.get("__init__")) is not None:
            names = [parameter.name for parameter in init.parameters][1:]
            if names and all(name.startswith("_") for name in names):
                cls.del_member("__init__")


class Options(griffe.Extension):
    """Spells out the ``**options`` of a function that is decorated with ``takes_options``."""

    def on_function(self, *, func, **_):
        if not any(found.callable_path.endswith(".takes_options") for found in func.decorators):
            return
        listing = func.modules_collection["optframe._entry.options"]
        del func.parameters["options"]
        for name, real in inspect.signature(pkgutil.resolve_name(func.path)).parameters.items():
            if name not in func.parameters:
                source = ast.parse(real.annotation, mode="eval").body
                annotation = _written_out(griffe.get_expression(source, listing))
                func.parameters.add(_parameter(real, annotation))


class PrivateNames(griffe.Extension):
    """Writes out the aliases and constants that have no public name, and so no entry to look up."""

    def on_package(self, *, pkg, **_):
        for obj in _objects(pkg):
            if obj.is_function:
                obj.returns = _written_out(obj.returns)
                for parameter in obj.parameters:
                    parameter.annotation = _written_out(parameter.annotation)
                    parameter.default = _written_out(parameter.default)
            elif obj.is_attribute:
                obj.annotation, obj.value = _written_out(obj.annotation), _written_out(obj.value)


def _objects(parent):
    for member in parent.members.values():
        if not member.is_alias:
            yield member
            yield from _objects(member)


def _written_out(node, inside=()):
    """A copy of an expression. ``inside`` are the aliases that are being written out already."""
    if isinstance(node, list | tuple):
        return [_written_out(item, inside) for item in node]
    if isinstance(node, griffe.ExprName):
        return _definition(node, inside)
    if isinstance(node, griffe.ExprSubscript):
        left = _written_out(node.left, inside)
        if left is not node.left:  # A generic alias, whose own variables stand for the arguments.
            return left
    if not isinstance(node, griffe.Expr) or isinstance(node, griffe.ExprAttribute):
        return node
    node = copy.copy(node)
    for field in dataclasses.fields(node):
        if field.name != "function":  # A keyword points back to its call.
            setattr(node, field.name, _written_out(getattr(node, field.name), inside))
    return node


def _definition(name, inside):
    path = name.canonical_path
    if not path.startswith("optframe._") or name.name in optframe.__all__ or path in inside:
        return name
    try:
        found = name.parent.modules_collection[path]
        found = found.final_target if found.is_alias else found
    except (KeyError, griffe.AliasResolutionError):
        return name
    if found.is_class:
        return "Callable" if "__call__" in found.members else name
    if not found.is_attribute or found.value is None:
        return name
    if str(found.value).startswith("TypeVar"):
        return "Any"
    return _written_out(found.value, (*inside, path))


def _parameter(real, annotation=None):
    default = None if real.default is real.empty else repr(real.default)
    kind = griffe.ParameterKind[real.kind.name.lower()]
    return griffe.Parameter(real.name, annotation=annotation, kind=kind, default=default)
