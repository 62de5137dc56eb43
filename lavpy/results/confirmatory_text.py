"""From a table of rotated loadings to the text of a confirmatory model."""

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, listing, warn
from lavpy.rotation.settings import BIFACTOR, Settings


def confirmatory_text(loadings: pd.DataFrame, settings: Settings, cutoff: float, cross_loadings: bool) -> str:
    sizes, first = np.abs(loadings.to_numpy()), int(settings.method in BIFACTOR and loadings.shape[1] > 1)
    kept = sizes >= cutoff
    if not cross_loadings:
        kept[:, first:] &= sizes[:, first:].argmax(axis=1)[:, None] == np.arange(sizes.shape[1] - first)
    kept[:, :first] |= kept.any(axis=1, keepdims=True)
    if not kept.any():
        raise ModelError(f"No standardized loading reaches the cutoff of {cutoff:g}. Choose a lower one.")
    items = {
        str(factor): [str(loadings.index[i]) for i in np.argsort(-sizes[:, k], kind="stable") if kept[i, k]]
        for k, factor in enumerate(loadings.columns)
    }
    if dropped := [*loadings.index[~kept.any(axis=1)], *(factor for factor, own in items.items() if not own)]:
        warn(f"The model leaves out {listing(dropped, 30)}, for lack of a loading of {cutoff:g} or more of its own.")
    if thin := [factor for factor, own in items.items() if 0 < len(own) < 3]:
        warn(f"{listing(thin)} has fewer than three items, so the model may not be identified.")
    factors = [factor for factor, own in items.items() if own]
    lines = [f"{factor} =~ {' + '.join(items[factor])}" for factor in factors]
    for k in range(len(factors) - 1 if settings.orthogonal else first * kept[:, 0].any() * (len(factors) > 1)):
        lines.append(f"{factors[k]} ~~ " + " + ".join(f"0*{other}" for other in factors[k + 1 :]))
    return "\n".join(lines)
