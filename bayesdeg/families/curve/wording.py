"""A curve model, and its parameters, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.laws.profile import describe_stress

if TYPE_CHECKING:
    from bayesdeg.families.curve.model import CurveModel

_SCALES = {"none": "", "log": " on the log scale", "sqrt": " on the square-root scale"}


def _differ(names: tuple[str, ...], what: str) -> list[str]:
    return [f"{' and '.join(names)} differ{'s' * (len(names) == 1)} between {what}"] * bool(names)


def describe(model: CurveModel) -> str:
    formula = " ".join(model.formula.split())
    errors = f"{'Student t' if model.error == 'student_t' else 'normal'}"
    scatter = (
        f"each specimen has its own lasting {errors} scatter"
        if model.destructive is True
        else f"readings have {errors} errors"
    )
    clauses = [
        f"Paths follow the {model.shape} curve {formula}" if model.shape else f"Paths follow {formula}",
        *(clause + ", and are correlated" * model.correlated for clause in _differ(model.varying, "units")),
        *_differ(model.lot_varying, "lots"),
        scatter + _SCALES[model.transform],
        *(f"{column} is a stress" for column in model.curve.columns if column not in model.acceleration.laws),
        *(clause.replace(" acts ", " speeds the clock ") for clause in model.acceleration.clauses()),
    ]
    return "; ".join(clauses) + "."


def meanings(model: CurveModel) -> dict[str, str]:
    curve, at = model.curve, describe_stress(model.acceleration.baseline)
    own = {name: SHAPES[model.shape].meaning(name) if model.shape else f"{name} in the formula" for name in curve.names}
    levels = {name: f"ln {name}" if name in curve.positive else name for name in curve.names}
    typical = {*model.varying, *model.lot_varying}
    scatter = "scatter between specimens" if model.destructive is True else "measurement error"
    return {
        **{
            name: words + ", for the typical unit" * (name in typical) + f", at {at}" * bool(at and name != "y0")
            for name, words in own.items()
        },
        **{f"sd_{name}": f"sd of {levels[name]} between units" for name in model.varying},
        **{f"lot_sd_{name}": f"sd of {levels[name]} between lots" for name in model.lot_varying},
        **{
            name: f"correlation of a unit's {levels[model.varying[j]]} with its {levels[model.varying[i]]}"
            for (i, j), name in curve.correlations.items()
        },
        **dict.fromkeys(model.derived(dict.fromkeys(model.parameter_names, 1.0)), "activation energy of life, eV"),  # type: ignore[arg-type]
        **model.acceleration.meanings(),
        "sigma_eps": f"{'scale' if model.error == 'student_t' else 'sd'} of the {scatter}{_SCALES[model.transform]}",
        **(
            {"nu": f"degrees of freedom of the {scatter}: fewer allow more outliers"}
            if model.error == "student_t"
            else {}
        ),
    }
