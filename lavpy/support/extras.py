"""Importing the optional dependencies, with an error that says how to install them."""

import importlib
from typing import Any

from lavpy.errors import LavpyError


class MissingExtraError(LavpyError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs the package {package}. Install it with 'pip install {package}', "
            f"or install lavpy with its '{extra}' extra."
        ) from None
