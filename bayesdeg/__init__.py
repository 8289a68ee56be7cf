"""Bayesian degradation and reliability analysis: `import bayesdeg as bd`.

The names in `__all__` are the public interface. They load on first use, so that importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bayesdeg._version import __version__
from bayesdeg.core.settings import provide_compile_folder as _provide_compile_folder

if TYPE_CHECKING:
    import bayesdeg.papers as papers
    import bayesdeg.physics as physics
    import bayesdeg.plots as plots
    from bayesdeg.analysis.default import fit
    from bayesdeg.analysis.examples import example_data
    from bayesdeg.analysis.loading import from_spec, load
    from bayesdeg.checks.coverage import coverage_study
    from bayesdeg.checks.starts import check_starts
    from bayesdeg.core.errors import (
        BayesdegWarning,
        ConvergenceWarning,
        DataWarning,
        FitError,
        InputError,
        ModelWarning,
    )
    from bayesdeg.core.prior import Prior, between
    from bayesdeg.families.base.plan import Plan
    from bayesdeg.families.curve.model import CurveModel
    from bayesdeg.families.joint.model import JointModel
    from bayesdeg.families.life.model import LifeModel
    from bayesdeg.families.monotone.model import GammaModel, InverseGaussianModel
    from bayesdeg.families.path.model import PathModel
    from bayesdeg.families.phases.findings import change_points
    from bayesdeg.families.phases.model import MultiPhaseModel
    from bayesdeg.families.pseudo_failure.model import PseudoFailureModel
    from bayesdeg.inference.point.terime import terime
    from bayesdeg.laws.catalogue import register
    from bayesdeg.laws.eyring import CoupledLaw, Eyring
    from bayesdeg.laws.factor import Factor
    from bayesdeg.laws.profile import Profile
    from bayesdeg.laws.stress_laws import Arrhenius, ExponentialLaw, PowerLaw, ReciprocalLaw, StressLaw
    from bayesdeg.laws.time_scales import TimeScale
    from bayesdeg.laws.transition import ArrheniusTransition
    from bayesdeg.papers.indices import prediction_distance, relative_error
    from bayesdeg.papers.knee import determine_mechanism, knee_evidence
    from bayesdeg.papers.memory import memory_evidence
    from bayesdeg.planning.comparison import compare_plans
    from bayesdeg.planning.demonstration import demonstration_test
    from bayesdeg.planning.optimal import optimal_plan
    from bayesdeg.planning.storage_plans import compare_storage
    from bayesdeg.readings import Lives, Readings, read, read_lives
    from bayesdeg.readings.joining import join_stress
    from bayesdeg.report.comparison import compare_reliability
    from bayesdeg.results.limits import Limits
    from bayesdeg.results.mle_fit import MLEFit
    from bayesdeg.results.posterior import Posterior
    from bayesdeg.results.result import Result
    from bayesdeg.selection.default.answer import Answer
    from bayesdeg.selection.default.backtest import backtest
    from bayesdeg.selection.stack import Stack
    from bayesdeg.selection.stacking import stack
    from bayesdeg.selection.unseen_units import compare
    from bayesdeg.selection.validation import compare_fits, leave_level_out
    from bayesdeg.standards.lumen_maintenance import lumen_maintenance
    from bayesdeg.standards.shelf_life import shelf_life
    from bayesdeg.standards.thermal_index import thermal_index

_MODULES = {
    "core.errors": "BayesdegWarning ConvergenceWarning DataWarning FitError InputError ModelWarning",
    "analysis.default": "fit",
    "selection.default.backtest": "backtest",
    "selection.default.answer": "Answer",
    "analysis.examples": "example_data",
    "families.curve.model": "CurveModel",
    "families.joint.model": "JointModel",
    "results.limits": "Limits",
    "families.life.model": "LifeModel",
    "families.monotone.model": "GammaModel InverseGaussianModel",
    "families.path.model": "PathModel",
    "families.phases.findings": "change_points",
    "families.phases.model": "MultiPhaseModel",
    "analysis.loading": "from_spec load",
    "laws.eyring": "CoupledLaw Eyring",
    "laws.factor": "Factor",
    "laws.profile": "Profile",
    "laws.stress_laws": "Arrhenius ExponentialLaw PowerLaw ReciprocalLaw StressLaw",
    "laws.time_scales": "TimeScale",
    "laws.catalogue": "register",
    "laws.transition": "ArrheniusTransition",
    "core.prior": "Prior between",
    "readings": "Lives Readings read read_lives",
    "report.comparison": "compare_reliability",
    "results.mle_fit": "MLEFit",
    "results.posterior": "Posterior",
    "results.result": "Result",
    "inference.point.terime": "terime",
    "checks.coverage": "coverage_study",
    "papers.indices": "prediction_distance relative_error",
    "papers.knee": "determine_mechanism knee_evidence",
    "planning.storage_plans": "compare_storage",
    "selection.unseen_units": "compare",
    "selection.validation": "compare_fits leave_level_out",
    "papers.memory": "memory_evidence",
    "families.base.plan": "Plan",
    "readings.joining": "join_stress",
    "planning.comparison": "compare_plans",
    "planning.demonstration": "demonstration_test",
    "planning.optimal": "optimal_plan",
    "standards.lumen_maintenance": "lumen_maintenance",
    "standards.shelf_life": "shelf_life",
    "standards.thermal_index": "thermal_index",
    "selection.stack": "Stack",
    "selection.stacking": "stack",
    "families.pseudo_failure.model": "PseudoFailureModel",
    "checks.starts": "check_starts",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
_SUBMODULES = ("papers", "physics", "plots")
__all__ = sorted([*_HOMES, *_SUBMODULES, "__version__"])
_provide_compile_folder()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
