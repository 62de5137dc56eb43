"""Incomplete data and their imputations, made without random numbers so that stored results stay valid."""

import numpy as np
import pandas as pd

import lavpy

ITEMS = ["x1", "x2", "x3", "x4", "x5", "x6"]


def incomplete():
    data = lavpy.datasets.holzinger_swineford()[[*ITEMS, "x7", "x9", "ageyr", "school"]]
    return data.assign(
        x1=data.x1.mask((data.x9 > 5.5) & (data.index % 3 > 0)),
        x5=data.x5.mask(data.index % 4 == 1),
        x7=data.x7.mask(data.index % 10 == 2),
        ageyr=data.ageyr.mask(data.index % 11 == 3),
    )


def imputations(m=5, ordinal=False):
    """Each gap takes the value of one of the cases that are nearest in a related variable."""
    data, found = incomplete(), []
    for k in range(m):
        own = data.copy()
        for name, related in {"x1": "x3", "x5": "x4", "x7": "x9", "ageyr": "x6"}.items():
            donors = data[data[name].notna()]
            for row in data.index[data[name].isna()]:
                nearest = np.argsort((donors[related] - data[related][row]).abs().round(6).to_numpy(), kind="stable")
                own.loc[row, name] = donors[name].iloc[nearest[(row + 7 * k) % 20]]
        if ordinal:
            own[ITEMS] = pd.DataFrame({x: np.digitize(own[x], data[x].quantile([0.3, 0.7]) + 1e-3) for x in ITEMS})
        found.append(own)
    return found
