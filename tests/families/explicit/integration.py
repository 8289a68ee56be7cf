"""An explicit graph's own log density, with each unit's variables integrated out by plain quadrature."""

import itertools
from unittest import mock

import numpy as np
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.special import logsumexp

from bayesdeg.families.base.explicit import effects
from bayesdeg.inference import rough_fit

AS_WRITTEN = pytensor.compile.Mode(linker="py", optimizer=None)  # nothing is compiled


def built(model, data, params, centred=False):
    """With every unit's variable in the centred form, or none. The parameters stand in for the rough fit."""
    known = mock.patch.object(rough_fit, "rough_fit", return_value=params if centred else None)
    with known, mock.patch.object(effects, "PINNED", np.inf):
        return model.build(data, effects="explicit")


class Density:
    """ln p(y, the units' variables | parameters) for each unit, or for each lot."""

    def __init__(self, model, data, params, centred=False):
        problem = model.problem(data)
        self.graph = graph = remove_value_transforms(built(model, data, params, centred))
        coordinates = problem.space.coordinates(params)
        own = {p.coordinate: coordinates[p.name] for p in problem.space.free} | dict(params)
        self.point = {one.name: np.asarray(own[one.name], float) for one in graph.free_RVs if one.name in own}
        self.latent = [variable.name for variable in graph.free_RVs if variable.name not in self.point]
        self.terms = [*self.latent, *(variable.name for variable in graph.observed_RVs)]
        logp = graph.logp([graph[name] for name in self.terms], sum=False)
        self._logp = pytensor.function(graph.value_vars, logp, mode=AS_WRITTEN, on_unused_input="ignore")
        self.count, self._is_read = len(problem.units), problem.times[:, 0] == 0

    def by_term(self, **variables):
        with np.errstate(all="ignore"):
            return dict(zip(self.terms, self._logp(**self.point, **variables), strict=True))

    def __call__(self, **variables):
        if "Y0_read" not in self.graph:
            terms = self.by_term(**variables)
        else:  # a unit whose start was read has no Y0_z, so it gets a spare one that integrates to 1
            z, read = variables.get("Y0_z", np.zeros(self.count)), self._is_read
            terms = self.by_term(**variables | ({} if read.all() else {"Y0_z": z[~read]}))
            starts = stats.norm.logpdf(z) * (not read.all())
            starts[read] += terms.pop("Y0_read")
            starts[~read] = terms.pop("Y0_z", [])
            terms["Y0"] = starts
        if "unit_index" in self.graph:
            terms["y"] = np.bincount(self.graph["unit_index"].get_value(), terms["y"])
        return np.nan_to_num(sum(terms[name] for name in terms if not name.startswith(("lot_", "offset_"))), nan=-1e300)

    def integrated(self, nodes=1, **given):
        """Adaptive Gauss–Hermite quadrature over the variables not `given`. One node is exact if they are normal."""
        names = [name for name in self.latent if name not in given]

        def at(z):
            return self(**dict(zip(names, z.T, strict=True)), **given)

        size = len(names)
        if not size:
            return self(**given)
        mode = np.zeros((self.count, size))
        for _ in range(1 if nodes == 1 else 12):
            value, slope, curvature = _quadratic(at, mode, 1.0 if nodes == 1 else 1e-3)
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            mode = mode + (step if nodes == 1 else step.clip(-1, 1))
            if abs(step).max() < 0.02:
                break
        log_volume = -0.5 * np.linalg.slogdet(curvature)[1]
        if nodes == 1:
            return value + 0.5 * (slope * step).sum(axis=1) + log_volume + size / 2 * np.log(2 * np.pi)
        root, (x, w) = np.linalg.cholesky(np.linalg.inv(curvature)), np.polynomial.hermite_e.hermegauss(nodes)
        cells = map(list, itertools.product(range(nodes), repeat=size))
        return log_volume + logsumexp([at(mode + root @ x[k]) + (np.log(w[k]) + x[k] ** 2 / 2).sum() for k in cells], 0)


def _quadratic(function, z, h):
    """Each unit's value, gradient and negative Hessian, by differences."""
    steps, value = h * np.eye(z.shape[1]), function(z)
    up, down = (np.array([function(z + sign * step) for step in steps]) for sign in (1, -1))
    curvature = np.zeros((*z.shape, z.shape[1]))
    for i, j in itertools.combinations_with_replacement(range(z.shape[1]), 2):
        own = up[i] + down[i] - 2 * value if i == j else function(z + steps[i] + steps[j]) - up[i] - up[j] + value
        curvature[:, i, j] = curvature[:, j, i] = -own / h**2
    return value, ((up - down) / (2 * h)).T, curvature
