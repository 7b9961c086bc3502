"""The seconds that svy-sae's ebp takes for five indicators' point estimates, three times over.

python benchmarks/peers/ebp.py SAMPLE FRAME LINE COVARIATE..., under Python 3.12 or later.
"""

import json
import sys
import time

import polars as pl
from svy_sae import Indicator, UnitLevel

sample, frame, line, *covariates = sys.argv[1:]
male = (pl.col("gender") == "male").cast(pl.Float64).alias("gender")
sample, frame = (
    pl.read_csv(it, infer_schema_length=None).with_columns(male) for it in (sample, frame)
)
names = ("MEAN", "MEDIAN", "POVERTY_HEADCOUNT", "POVERTY_GAP", "GINI")
seconds = []
for seed in range(3):
    start = time.perf_counter()
    UnitLevel(sample).ebp(
        "eqIncome",
        x=covariates,
        area="district",
        pop_data=frame,
        indicators=[Indicator[name] for name in names],
        threshold=float(line),
        n_reps=0,
        rstate=seed,
    )
    seconds.append(time.perf_counter() - start)
print(json.dumps(seconds))
