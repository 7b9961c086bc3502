"""A sample that is set against the rest of its population's frame."""

from dataclasses import replace

import numpy as np

from nonignorable.data.covariates.frame import Listed
from nonignorable.data.covariates.poststrata import CodedRows, Poststrata
from nonignorable.data.covariates.terms import Sides
from nonignorable.data.record import Record
from nonignorable.design.estimates import quotient
from nonignorable.models.proxy.assembly import Found, check_seen
from nonignorable.models.proxy.comparison import Comparison, Units
from nonignorable.models.regression.reading import Regression, SampleRows
from nonignorable.support.errors import InputError


def against_frame(regression: Regression, rows: SampleRows, listed: Listed) -> Found:
    """The unseen units are the frame's, less the sample if the frame counts it."""
    n = rows.outcome.size
    check_seen(rows.outcome)
    both = Poststrata(listed, rows.variables, n, regression.by)
    coded = both.coded(regression.formula, pool=False, sides=Sides(can_vary=False))
    counted, notes = both.counting()
    notes = [*rows.tally.notes, *listed.notes, *notes, *coded.terms.notes, *both.empty_domains()]
    seen = Units(
        columns=coded.sample.columns,
        domain=coded.sample.domain.astype(np.intp),
        domains=both.population.size,
        weight=rows.weight,
        squares=rows.weight**2,
    )
    sizes = np.bincount(coded.frame.domain, coded.count, seen.domains)
    share_seen = both.sampled / both.population if counted else np.zeros(seen.domains)
    if np.all(share_seen == 1):
        raise InputError(
            "The frame has no more units than the sample, so none is unseen. Give the whole "
            "population, or name its column of counts as frame_count= (--frame-count)."
        )
    return Found(
        account=Record(
            domains=both.domains.levels,
            facts=regression.facts(rows, listed, both.population),
            rows_used=n,
            dropped=rows.tally.dropped,
            notes=tuple(dict.fromkeys(notes)),
        ),
        comparison=Comparison(
            outcome=rows.outcome.astype(float),
            binary=rows.outcome.dtype == bool,
            seen=seen,
            unseen=_rest(coded, listed, seen, share_seen * sizes, share_seen < 1),
            plan=rows.plan,
            together=False,
            share_seen=share_seen,
            domain_share=sizes / sizes.sum(),
            sizes_known=not listed.is_survey,
        ),
        terms=coded.terms,
        population=both.population,
        listed=np.nan_to_num(both.population) * (counted and np.ptp(rows.weight) == 0),
        weighted=regression.design.is_weighted,
    )


def _rest(
    coded: CodedRows, listed: Listed, seen: Units, taken: np.ndarray, has_rest: np.ndarray
) -> Units:
    """The frame's rows, and the sample's with weights that take `taken` units from each domain."""
    domain = np.concatenate([coded.frame.domain, seen.domain]).astype(np.intp)
    removed = seen.weight * quotient(taken, seen.total, 0.0)[seen.domain]
    weight = np.concatenate([coded.count, -removed]) * has_rest[domain]
    return replace(
        seen,
        columns=np.vstack([coded.frame.columns, seen.columns]),
        domain=domain,
        weight=weight,
        squares=weight**2 if listed.is_survey else weight * listed.counts_units,
    )
