"""The ten-wave growth model of Jamil, Rosseel, Kemp and Kosmidis (2026), fitted to 18 people's reaction times."""

import pandas as pd

import lavpy

DAYS = range(10)
MODEL = f"""
intercept =~ {" + ".join(f"1*d{day}" for day in DAYS)}
slope     =~ {" + ".join(f"{day}*d{day}" for day in DAYS)}
{"; ".join(f"d{day} ~~ error*d{day}" for day in DAYS)}
"""

data = lavpy.datasets.sleepstudy()
fits = {estimator: lavpy.growth(MODEL, data, estimator=estimator) for estimator in ("ML", "eRBM", "iRBM")}
print(fits["iRBM"].summary())
print(pd.DataFrame({estimator: fit.coef() for estimator, fit in fits.items()}).round(1))
