"""Bayesian degradation and reliability analysis: `import bayesdeg as bd`.

The names in `__all__` are the public interface. They load on first use, so that importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bayesdeg._version import __version__

if TYPE_CHECKING:
    import bayesdeg.papers as papers
    import bayesdeg.physics as physics
    import bayesdeg.plots as plots
    from bayesdeg.averaging.stack import Stack
    from bayesdeg.errors import BayesdegWarning, ConvergenceWarning, DataWarning, FitError, InputError, ModelWarning
    from bayesdeg.examples import example_data
    from bayesdeg.families.life import LifeModel
    from bayesdeg.families.monotone import GammaModel, InverseGaussianModel
    from bayesdeg.families.path import PathModel
    from bayesdeg.families.phase_findings import change_points
    from bayesdeg.families.phases import MultiPhaseModel
    from bayesdeg.families.plan import Plan
    from bayesdeg.families.pseudo_failure import PseudoFailureModel
    from bayesdeg.inference.terime import terime
    from bayesdeg.laws.eyring import CoupledLaw, Eyring
    from bayesdeg.laws.profile import Profile
    from bayesdeg.laws.stress_laws import Arrhenius, ExponentialLaw, PowerLaw, ReciprocalLaw
    from bayesdeg.laws.transition import ArrheniusTransition
    from bayesdeg.parameters.prior import Prior
    from bayesdeg.readings import Lives, Readings, read, read_lives
    from bayesdeg.readings.joining import join_stress
    from bayesdeg.registry import from_spec, load
    from bayesdeg.report.comparison import compare_reliability
    from bayesdeg.results.mle_fit import MLEFit
    from bayesdeg.results.posterior import Posterior
    from bayesdeg.results.result import Result
    from bayesdeg.studies.coverage import coverage_study
    from bayesdeg.studies.indices import prediction_distance, relative_error
    from bayesdeg.studies.mechanism import determine_mechanism, knee_evidence
    from bayesdeg.studies.memory import memory_evidence
    from bayesdeg.studies.plans import compare_plans
    from bayesdeg.studies.stacking import stack
    from bayesdeg.studies.starts import check_starts
    from bayesdeg.studies.storage_plans import compare_storage
    from bayesdeg.studies.unseen_units import compare
    from bayesdeg.studies.validation import compare_fits, leave_level_out

_MODULES = {
    "errors": "BayesdegWarning ConvergenceWarning DataWarning FitError InputError ModelWarning",
    "examples": "example_data",
    "families.life": "LifeModel",
    "families.monotone": "GammaModel InverseGaussianModel",
    "families.path": "PathModel",
    "families.phase_findings": "change_points",
    "families.phases": "MultiPhaseModel",
    "registry": "from_spec load",
    "laws.eyring": "CoupledLaw Eyring",
    "laws.profile": "Profile",
    "laws.stress_laws": "Arrhenius ExponentialLaw PowerLaw ReciprocalLaw",
    "laws.transition": "ArrheniusTransition",
    "parameters.prior": "Prior",
    "readings": "Lives Readings read read_lives",
    "report.comparison": "compare_reliability",
    "results.mle_fit": "MLEFit",
    "results.posterior": "Posterior",
    "results.result": "Result",
    "inference.terime": "terime",
    "studies.coverage": "coverage_study",
    "studies.indices": "prediction_distance relative_error",
    "studies.mechanism": "determine_mechanism knee_evidence",
    "studies.storage_plans": "compare_storage",
    "studies.unseen_units": "compare",
    "studies.validation": "compare_fits leave_level_out",
    "studies.memory": "memory_evidence",
    "families.plan": "Plan",
    "readings.joining": "join_stress",
    "studies.plans": "compare_plans",
    "averaging.stack": "Stack",
    "studies.stacking": "stack",
    "families.pseudo_failure": "PseudoFailureModel",
    "studies.starts": "check_starts",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
_SUBMODULES = ("papers", "physics", "plots")
__all__ = sorted([*_HOMES, *_SUBMODULES, "__version__"])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
