"""Tells the API reference what it cannot read from the source: examples, and built signatures."""

import ast
import inspect
import pkgutil
import re
import textwrap

import griffe


class Examples(griffe.Extension):
    """Shows the doctests that end a docstring as its examples."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and (prompt := re.search(r"^>>> ", obj.docstring.value, re.MULTILINE)):
            text, start = obj.docstring.value, prompt.start()
            examples = textwrap.indent(text[start:], "    ")
            obj.docstring.value = f"{text[:start].rstrip()}\n\nExamples:\n{examples}"


class Settings(griffe.Extension):
    """Shows how to call a class of settings. Those are the classes that are spellchecked."""

    def on_class_members(self, *, cls, **_):
        settings = any(str(found.value).endswith("spellchecked") for found in cls.decorators)
        if settings and "__init__" not in cls.members:
            signature = inspect.signature(pkgutil.resolve_name(cls.path).__init__)
            parameters = griffe.Parameters(*map(_parameter, signature.parameters.values()))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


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
                func.parameters.add(_parameter(real, griffe.get_expression(source, listing)))


def _parameter(real, annotation=None):
    default = None if real.default is real.empty else repr(real.default)
    kind = griffe.ParameterKind[real.kind.name.lower()]
    return griffe.Parameter(real.name, annotation=annotation, kind=kind, default=default)
