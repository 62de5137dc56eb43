"""The columns that describe the sampling design: groups, clusters and weights."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lavpy.data.columns import place, plain_numbers, single_column
from lavpy.data.missing_codes import warn_of_undeclared_codes
from lavpy.errors import DataError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.support.arrays import Floats, Indices
from lavpy.support.limits import MAX_GROUPS


def _design_column(frame: pd.DataFrame, option: str, name: Hashable) -> "pd.Series":
    if name not in frame.columns:
        advice = did_you_mean(str(name), map(str, frame.columns))
        raise OptionError(sentences(f"{option}={name!r} is not a column of the data.", advice))
    return single_column(frame, name)


def _codes_and_labels(frame: pd.DataFrame, option: str, name: str) -> tuple[Indices, Any]:
    """Each case's number, or -1 if it has none, and the labels in order of appearance."""
    column = _design_column(frame, option, name)
    try:
        return pd.factorize(column)
    except TypeError:
        raise DataError(f"The {option} column '{name}' holds lists or the like, not one label a case.") from None


def label_text(value: object) -> str:
    """A column with a missing value holds 1.0 where the user thinks of 1."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def split_groups(frame: pd.DataFrame, name: str | None, wanted: Sequence[str] | None) -> dict[str, Indices]:
    """The rows of each group: those `wanted`, or all in order of appearance, as in lavaan."""
    if name is None:
        return {"": np.arange(len(frame))}
    codes, values = _codes_and_labels(frame, "group", name)
    labels = [label_text(value) for value in values.tolist()]
    if not labels:
        raise DataError(f"The group column '{name}' is missing in every case.")
    if len(labels) > MAX_GROUPS:
        raise DataError(
            f"The group column '{name}' has {len(labels)} values, but needs 1 to {MAX_GROUPS} distinct labels."
        )
    if twins := [label for label, count in Counter(labels).items() if count > 1]:
        raise DataError(
            f"The group column '{name}' holds {listing(twins)} both as a number and as text. Groups need distinct "
            "labels, so write each in one way."
        )
    _warn_of_lookalikes(name, labels)
    if n_missing := int((codes < 0).sum()):
        warn(f"The group column '{name}' is missing in {n_missing} of the {len(frame)} cases, which are left out.")
    if not wanted:
        _warn_of_codes(name, values)
    for label in wanted or ():
        if label not in labels:
            raise OptionError(f"group_label names '{label}', but the groups in '{name}' are {listing(labels)}.")
    return {label: np.flatnonzero(codes == labels.index(label)) for label in wanted or labels}


def _warn_of_lookalikes(name: str, labels: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        first = seen.setdefault(_as_it_looks(label).casefold(), label)
        if first != label:
            warn(
                f"The group column '{name}' holds both {first!a} and {label!a}, which count as different groups. If "
                "they are one group, give it one label."
            )


def _as_it_looks(label: str) -> str:
    """Without differences in white space, or in how Unicode composes a letter."""
    return " ".join(unicodedata.normalize("NFKC", label).split())


def cluster_codes(frame: pd.DataFrame, name: str) -> Indices:
    """A number for each case's cluster, or -1 if it has none."""
    codes, ids = _codes_and_labels(frame, "cluster", name)
    _warn_of_codes(name, ids)
    if ids.dtype.kind not in "fiu":
        labels = [_as_it_looks(label_text(label)) for label in ids]
        codes[np.isin(codes, [code for code, label in enumerate(labels) if not label])] = -1
        if twins := [label for label, count in Counter(labels).items() if label and count > 1]:
            warn(
                f"The cluster column '{name}' holds {listing(twins)} in several forms, as a number and as text or with "
                "spaces, and each form counts as another cluster. Give a cluster one label."
            )
    if ids.dtype.kind == "f" and any(not float(value).is_integer() or abs(value) >= 2**53 for value in ids):
        warn(
            f"The cluster column '{name}' holds decimal or very long numbers, so ids such as 1.1 and 1.10 may have "
            f"become one. Check that there are {len(ids)} clusters, and use whole numbers or text as ids."
        )
    return codes


def _warn_of_codes(name: str, values: Any) -> None:
    if values.dtype.kind in "fiu":
        warn_of_undeclared_codes([(name, np.asarray(values, dtype=float))])


def sampling_weights(frame: pd.DataFrame, name: str) -> Floats:
    """The weights as they stand, NaN where missing."""
    weights = plain_numbers(_design_column(frame, "sampling_weights", name), "Sampling weights must be numbers.")
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        row = int(wrong.argmax())
        raise DataError(
            f"The sampling weight '{name}' is {weights[row]:g} in {place(frame.index, row)}; it must be 0 or more."
        )
    return weights
