"""Reading a data frame from R's .rds and .RData files.

rdata parses the file and converts plain vectors. Its own data frames refuse matrix columns, merge repeated names and
ignore missing codes, and it would convert every model and function in a workspace.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.files.libraries import reading_as
from lavpy.files.r_pruning import pruned_files
from lavpy.files.typed import numbered
from lavpy.support.arrays import with_quiet_nans
from lavpy.support.extras import require

WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")


def read_r(raw: bytes, *, sheet: str | int | None, encoding: str | None) -> pd.DataFrame:
    rdata = require("rdata", "rds", "Reading an .rds or .RData file")
    is_workspace = bool(WORKSPACE.match(raw))
    if sheet is not None and not is_workspace:
        raise OptionError("sheet= does not apply to .rds files. Leave it out.")
    with reading_as("an R data file", "In R, save the data frame alone with saveRDS()."):
        stored = []
        for piece in pruned_files(raw):
            parsed = rdata.parser.parse_data(piece, extension=".rda" if is_workspace else ".rds")
            stored.append(_RObject(parsed.object, rdata, encoding or parsed.extra.encoding or "utf-8"))
        objects = {name: value for piece in stored for name, value in piece.entries().items()}
        table = _chosen(objects, sheet) if is_workspace else stored[0]
        _refuse_other_objects(table)
        index = _row_names(table)
        columns = list(_columns(table, "", len(index)))
        kept = [(name, values) for name, values in columns if values is not None]
        frame = pd.DataFrame(dict(enumerate(values for _, values in kept)), index=pd.RangeIndex(len(index)))
    if unread := [name for name, values in columns if values is None]:
        warn(f"Left out {listing(unread)}: such a column does not hold one number or text for each case.")
    frame.columns = pd.Index([name for name, _ in kept])
    return numbered(frame) if list(index) == list(range(1, len(frame) + 1)) else frame.set_axis(index, axis="index")


class _RObject:
    """A node of rdata's tree, of which only the parts asked for are converted."""

    def __init__(self, node: Any, rdata: Any, encoding: str) -> None:
        self._node, self._rdata, self._encoding = node.referenced_object or node, rdata, encoding

    def _child(self, node: Any) -> "_RObject":
        return _RObject(node, self._rdata, self._encoding)

    @property
    def is_list(self) -> bool:
        return bool(self._node.info.type.name == "VEC")

    @property
    def is_null(self) -> bool:
        return bool(self._node.info.type.name == "NILVALUE")

    @property
    def classes(self) -> list[str]:
        return list(self.attribute("class"))

    def entries(self) -> dict[str, "_RObject"]:
        """The contents of a pairlist, by name."""
        entries, node = {}, self._node
        while node.info.type.name == "LIST":
            entries[str(self._child(node.tag).converted())] = self._child(node.value[0])
            node = node.value[1]
        return entries

    def elements(self) -> list["_RObject"]:
        return [self._child(node) for node in self._node.value] if self.is_list else []

    def attributes(self) -> dict[str, "_RObject"]:
        return self._child(self._node.attributes).entries() if self._node.attributes else {}

    def attribute(self, name: str) -> Any:
        found = self.attributes().get(name)
        return found.values() if found else []

    def converted(self) -> Any:
        return self._rdata.conversion.convert(self._node, default_encoding=self._encoding)

    def values(self) -> Any:
        """The vector without its class, shape and names; empty for NULL."""
        values = self._child(replace(self._node, attributes=None)).converted()
        return [] if values is None else values


def _refuse_other_objects(stored: _RObject) -> None:
    if "data.frame" in stored.classes:
        return
    if any("data.frame" in part.classes for part in stored.elements()):
        raise DataError("It holds a list of data frames, not a data frame. In R, save each to a file of its own.")
    raise DataError("It does not hold a data frame. In R, write the cases with saveRDS(as.data.frame(x), file).")


def _chosen(objects: dict[str, _RObject], sheet: str | int | None) -> _RObject:
    names = [name for name, stored in objects.items() if "data.frame" in stored.classes]
    if not names:
        held = f", only {listing(objects)}" if objects else ""
        raise DataError(f"The workspace holds no data frame{held}. In R, save one made with as.data.frame().")
    if sheet is None and len(names) > 1:
        raise DataError(f"It holds several data frames ({listing(names)}). Choose one, as in sheet={names[0]!r}.")
    if sheet is not None and sheet not in names:
        problem = f"The workspace has no data frame {sheet!r}. Give sheet= one of {listing(names)}."
        raise OptionError(sentences(problem, did_you_mean(str(sheet), names)))
    return objects[names[0] if sheet is None else str(sheet)]


def _row_names(table: _RObject) -> "pd.Index":
    names = table.attribute("row.names")
    # R stores the row names 1 to n as NA and ±n.
    if len(names) == 2 and np.ma.is_masked(names):
        return pd.RangeIndex(1, abs(int(names[1])) + 1)
    return pd.Index(np.asarray(names).tolist())


def _columns(table: _RObject, prefix: str, n_rows: int) -> Iterator[tuple[str, Any]]:
    """Names and values. The parts of a matrix or inner data frame are named as R prints them: m.a, or m.1."""
    for own_name, column in zip(table.attribute("names"), table.elements(), strict=True):
        name = f"{prefix}{own_name}"
        if "data.frame" in column.classes:
            yield from _columns(column, f"{name}.", n_rows)
        elif column.is_list:
            is_cells = len(column.elements()) == n_rows and "POSIXlt" not in column.classes
            yield name, pd.Series(column.values(), dtype=object) if is_cells else None
        elif column.is_null:
            yield name, None
        elif len(values := _vector(column)) == n_rows:
            yield name, values
        else:
            dimnames = column.attribute("dimnames")
            has_labels = len(dimnames) == 2 and dimnames[1] is not None
            for position, label in enumerate(dimnames[1] if has_labels else range(1, len(values) // n_rows + 1)):
                yield f"{name}.{label}", values.iloc[position * n_rows : (position + 1) * n_rows].reset_index(drop=True)


def _vector(column: _RObject) -> "pd.Series":
    values, classes = column.values(), column.classes
    if "factor" in classes:
        levels = pd.Series(list(column.attribute("levels")), dtype=object)
        # addNA() makes NA a level, which pandas does not allow.
        labels = levels.reindex(np.ma.filled(values, 0) - 1).tolist()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique().tolist(), ordered="ordered" in classes))
    if "integer64" in classes:
        # bit64 keeps integers in the bytes of doubles, with the smallest for NA.
        whole = np.asarray(values, dtype="float64").view("int64")
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo("int64").min)
    dtype = {"i": "Int32", "b": "boolean", "U": "string", "O": "string"}.get(values.dtype.kind)
    plain = with_quiet_nans(np.ma.getdata(values)) if values.dtype.kind == "f" else np.ma.getdata(values)
    series = pd.Series(plain, dtype=dtype).mask(np.ma.getmaskarray(values))
    if "haven_labelled_spss" in classes or "labelled_spss" in classes:
        series = series.mask(series.isin(list(column.attribute("na_values"))))
        if len(bounds := column.attribute("na_range")):
            series = series.mask(series.between(*bounds).fillna(False))
    return series
