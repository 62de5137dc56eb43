"""Gives the reference the options that `shows_options` writes into a docstring on import."""

import inspect

import griffe

import lavpy


class RuntimeDocstrings(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if func.path.startswith("lavpy.api.") and func.docstring and "{options}" in func.docstring.value:
            func.docstring.value = inspect.getdoc(getattr(lavpy, func.name))
