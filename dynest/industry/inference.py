"""The estimating equations of each method, from which the shared code makes a covariance."""

import numpy as np

from dynest.base.covariance import Influence
from dynest.base.estimate import FitOptions
from dynest.exceptions import SpecificationError
from dynest.industry.demand import Floats
from dynest.industry.likelihood import Sample, count_part, demand_part
from dynest.industry.specification import DEMAND, Specification


def influence(
    spec: Specification, sample: Sample, params: Floats, options: FitOptions
) -> Influence:
    """Return the scores, with the Jacobian that the information equality gives."""
    counts = count_part(spec, sample, params).scores[sample.counts.of]
    demand = demand_part(spec, sample, params).scores[sample.demand.of]
    free = options.free
    if options.method == "nfxp":
        return Influence((counts + demand)[:, free], sample.markets)
    # The second step's equations depend on the first step's estimates, but not the reverse.
    weights, structural = sample.weights[:, None], counts.copy()
    structural[:, DEMAND] = 0
    jacobian = structural.T @ (counts * weights) + demand.T @ (demand * weights)
    return Influence((structural + demand)[:, free], sample.markets, jacobian[np.ix_(free, free)])


def robust_influence(
    spec: Specification, sample: Sample, params: Floats, options: FitOptions
) -> Influence:
    """Return the scores with their observed Jacobian, by forward differences.

    Clustering matters only where the model is not exactly right, and there the information equality
    fails: with heavy-tailed demand growth it would halve the error of ``demand_sd``.
    """
    at_estimate = influence(spec, sample, params, options)
    total = sample.weights @ at_estimate.scores
    spread = np.sqrt(sample.weights @ at_estimate.scores**2)
    if not spread.all():
        return at_estimate
    columns = []
    for direction, step in zip(np.eye(len(params))[options.free], 1e-4 / spread, strict=True):
        try:
            moved = influence(spec, sample, params + step * direction, options)
        except SpecificationError:  # on the edge of the region, as the summary reports
            return at_estimate
        columns.append((total - sample.weights @ moved.scores) / step)
    return at_estimate._replace(jacobian=np.column_stack(columns))


def naive_information(
    spec: Specification, sample: Sample, params: Floats, options: FitOptions
) -> Floats:
    """Return the scores' outer product; for two steps, as if each step stood alone."""
    scores = influence(spec, sample, params, options).scores
    information = scores.T @ (scores * sample.weights[:, None])
    if options.method == "two-step":
        of_demand = spec.of_demand[options.free]
        information *= of_demand == of_demand[:, None]
    return information
