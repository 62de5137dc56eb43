"""Opening format 1 where the pandas internals that it names are missing.

Format 1 holds pandas' own pickles of frames, whose text may need pyarrow and pandas 3. `pickle.load` looks these
up itself, and calls lavpy only before and after: to create the empty object, and to fill it. In between, and only
in an installation that could not read such text, the names lead to stand-ins. pandas shows them to that unpickler
alone. A missing pyarrow is represented for that moment by a module that is otherwise empty.
"""

import importlib
import sys
import threading
import weakref
from itertools import pairwise
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lavpy.storage.plain import text_array
from lavpy.support.extras import MissingExtraError

_lock = threading.RLock()
_loads: dict[int, tuple[int, int]] = {}  # for each object being read, its thread and the id of the calling frame
_replaced: dict[str, Any] = {}  # entries of sys.modules
_ABSENT = object()


def begin_loading(empty: object) -> None:
    """To be called by `__new__` when it gets no arguments, as happens only in format 1."""
    caller = sys._getframe(2)
    if caller.f_globals.get("__name__", "").startswith("pandas.core"):
        return
    with _lock:
        if not _loads:
            has_arrow = _has_arrow()
            if has_arrow and int(pd.__version__.partition(".")[0]) >= 3:
                return
            _install(has_arrow)
        _loads[id(empty)] = threading.get_ident(), id(caller)
    weakref.finalize(empty, end_loading, id(empty))  # a damaged file never gets as far as filling the object


def end_loading(identity: int) -> None:
    with _lock:
        if _loads.pop(identity, None) is None or _loads:
            return
        for name in _STAND_INS:
            sys.modules[name].__class__ = ModuleType
        while _replaced:
            name, module = _replaced.popitem()
            if module is _ABSENT:
                del sys.modules[name]
            else:
                sys.modules[name] = module


def _has_arrow() -> bool:
    try:
        importlib.import_module("pyarrow.lib")
    except ImportError:
        return False
    return sys.modules.get("pyarrow") is not None


def _install(has_arrow: bool) -> None:
    for name in _STAND_INS:
        importlib.import_module(name).__class__ = _Redirecting
    if not has_arrow:
        library = ModuleType("pyarrow.lib")
        vars(library).update(_restore_array=_ArrowText, type_for_alias=str, py_buffer=bytes, __getattr__=_not_text)
        for module in (ModuleType("pyarrow"), library):
            _replaced[module.__name__] = sys.modules.get(module.__name__, _ABSENT)
            sys.modules[module.__name__] = module


class _Redirecting(ModuleType):
    def __getattribute__(self, name: str) -> Any:
        stand_in = _STAND_INS[super().__getattribute__("__name__")].get(name)
        return stand_in if stand_in and _is_unpickler(sys._getframe(1)) else super().__getattribute__(name)


def _is_unpickler(frame: FrameType) -> bool:
    """The unpickler written in C has no frame of its own."""
    is_in_python = frame.f_globals.get("__name__") == "pickle"
    here = threading.get_ident()
    return any(thread == here and (is_in_python or caller == id(frame)) for thread, caller in list(_loads.values()))


def _not_text(name: str) -> None:
    if name.startswith("__"):
        raise AttributeError(name)
    raise MissingExtraError("This file holds columns of Arrow's own types. Install pyarrow to open it.")


class _ArrowText:
    """Arrow's columnar layout of text: a bitmap of the values present, their offsets, and their UTF-8 bytes."""

    def __init__(self, parts: tuple[Any, ...]) -> None:
        kind, self._length, _, self._first, self._buffers, *_ = parts
        if kind not in ("string", "large_string"):
            _not_text(kind)
        self._offset_type = "<i4" if kind == "string" else "<i8"

    def to_pylist(self) -> list[str | None]:
        bitmap, offsets, content = self._buffers
        if not self._length:
            return []
        ends = np.frombuffer(offsets, self._offset_type, self._first + self._length + 1)[self._first :].tolist()
        return [
            (content or b"")[start:stop].decode() if not bitmap or bitmap[i // 8] >> i % 8 & 1 else None
            for i, (start, stop) in enumerate(pairwise(ends), self._first)
        ]


class _TextColumn:
    def __setstate__(self, state: dict[str, Any]) -> None:
        is_nullable = getattr(state["_dtype"], "na_value", None) is pd.NA
        self.values = text_array(state["_pa_array"].to_pylist(), is_nullable)


def _text_type(storage: object = None, na_value: object = pd.NA) -> Any:
    return pd.StringDtype("python") if na_value is pd.NA else pd.Series(["text"]).dtype


def _backed_array(kind: type, checksum: int, state: None) -> Any:
    """An empty array of categories, times or text. pandas 3 leaves out a part of its state that pandas 2 expects."""

    def fill(array: Any, parts: Any) -> None:
        array.__class__ = kind
        array.__setstate__((*parts, {}) if isinstance(parts, tuple) and len(parts) == 2 else parts)

    lenient = type(kind.__name__, (kind,), {"__setstate__": fill, "__slots__": ()})
    return sys.modules["pandas._libs.arrays"].NDArrayBacked.__new__(lenient)


def _usable(values: Any) -> Any:
    if isinstance(values, pd.arrays.StringArray):
        return text_array(np.asarray(values).tolist(), getattr(values.dtype, "na_value", None) is pd.NA)
    return values.values if isinstance(values, _TextColumn) else values


def _block(values: Any, placement: Any, ndim: int) -> Any:
    usable = _usable(values)
    if isinstance(usable, np.ndarray) and usable.ndim < ndim:
        usable = usable[None]
    return sys.modules["pandas._libs.internals"]._unpickle_block(usable, placement, ndim)


def _index(kind: type, parts: dict[str, Any]) -> Any:
    usable = {name: _usable(part) for name, part in parts.items()}
    return sys.modules["pandas.core.indexes.base"]._new_Index(kind, usable)


_STAND_INS: dict[str, dict[str, Any]] = {
    "pandas": {"StringDtype": _text_type},
    "pandas.arrays": {"ArrowStringArray": _TextColumn},
    "pandas._libs.arrays": {"__pyx_unpickle_NDArrayBacked": _backed_array},
    "pandas._libs.internals": {"_unpickle_block": _block},
    "pandas.core.indexes.base": {"_new_Index": _index},
}
