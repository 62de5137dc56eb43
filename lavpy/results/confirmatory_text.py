"""From a table of rotated loadings to the text of a confirmatory model."""

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, listing, warn
from lavpy.rotation.settings import BIFACTOR, Settings
from lavpy.support.arrays import Flags, Floats


def confirmatory_text(loadings: pd.DataFrame, settings: Settings, cutoff: float, cross_loadings: bool) -> str:
    sizes = np.abs(loadings.to_numpy())
    has_general = settings.method in BIFACTOR and loadings.shape[1] > 1  # the general factor comes first
    kept = _kept_loadings(sizes, has_general, cutoff, cross_loadings)
    if not kept.any():
        raise ModelError(f"No standardized loading reaches the cutoff of {cutoff:g}. Choose a lower one.")
    items = {
        str(factor): [str(loadings.index[i]) for i in np.argsort(-sizes[:, k], kind="stable") if kept[i, k]]
        for k, factor in enumerate(loadings.columns)
    }
    factors = [factor for factor in items if items[factor]]
    unused = [item for item, row in zip(loadings.index, kept, strict=True) if not row.any()]
    if dropped := [*unused, *(factor for factor in items if not items[factor])]:
        warn(f"The model leaves out {listing(dropped, 30)}, for lack of a loading of {cutoff:g} or more of its own.")
    if thin := [factor for factor in factors if len(items[factor]) < 3]:
        warn(f"{listing(thin)} has fewer than three items, so the model may not be identified.")
    lines = [f"{factor} =~ {' + '.join(items[factor])}" for factor in factors]
    for k, factor in enumerate(factors[:-1]):
        if settings.orthogonal or (has_general and k == 0):
            lines.append(f"{factor} ~~ " + " + ".join(f"0*{other}" for other in factors[k + 1 :]))
    return "\n".join(lines)


def _kept_loadings(sizes: Floats, has_general: bool, cutoff: float, cross_loadings: bool) -> Flags:
    """Which loadings to keep. A general factor gets every kept item, and does not compete with specific factors."""
    kept, first_specific = sizes >= cutoff, 1 if has_general else 0
    if not cross_loadings:
        specific = sizes[:, first_specific:]
        kept[:, first_specific:] &= specific.argmax(axis=1)[:, None] == np.arange(specific.shape[1])
    if has_general:
        kept[:, 0] = kept.any(axis=1)
    return kept
