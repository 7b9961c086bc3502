"""MRP on the schools as a Bambi user writes it: python mrp.py SAMPLE FRAME [--same-priors]

It prints each county's posterior mean and sd, with the coefficients', as JSON. With --same-priors
the priors are those that `speed.py` gives our model.
"""

import json
import sys

import arviz as az
import bambi as bmb
import numpy as np
import pandas as pd

sample, frame = pd.read_csv(sys.argv[1]), pd.read_csv(sys.argv[2])
formula, options = "high ~ meals + ell + stype + (1 | cname)", {}
if "--same-priors" in sys.argv:
    # Our intercept stands at the population's means.
    for rows in (sample, frame):
        rows["H"], rows["M"] = (rows["stype"] == "H") * 1.0, (rows["stype"] == "M") * 1.0
    columns = ["meals", "ell", "H", "M"]
    means = frame[columns].mean()
    sample[columns], frame[columns] = sample[columns] - means, frame[columns] - means
    priors = dict.fromkeys(columns, bmb.Prior("Normal", mu=0, sigma=2))
    priors["Intercept"] = bmb.Prior("Normal", mu=0, sigma=3)
    priors["1|cname"] = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("Gamma", alpha=2, beta=2))
    formula = "high ~ meals + ell + H + M + (1 | cname)"
    options = {"priors": priors, "center_predictors": False}

model = bmb.Model(formula, sample, family="bernoulli", **options)
trace = model.fit(chains=4, random_seed=1, inference_method="nutpie", progressbar=False)
named = [name for name in trace.posterior if not name.endswith(("|cname", "_offset", "__"))]
parameters = az.summary(trace, var_names=named, round_to="none")
model.predict(trace, data=frame, sample_new_groups=True)
names = ("__obs__", frame["cname"].to_numpy(str))
counties = trace.posterior["p"].assign_coords(county=names).groupby("county")
table = az.summary(counties.mean().to_dataset(), round_to="none")
table.index = [name[2:-1] for name in table.index]
table["sampled"] = np.isin(table.index, sample["cname"])
print(json.dumps({"counties": table.to_dict(), "parameters": parameters.to_dict()}))
