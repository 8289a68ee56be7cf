"""Calls from a lower layer to a higher one, for conveniences such as `posterior.report()`.

No other module may make them. Each target is imported when it is first called, so the imports form no cycle.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from typing import Any


def _later(target: str) -> Callable[..., Any]:
    return lambda *given, **named: pkgutil.resolve_name(f"bayesdeg.{target}")(*given, **named)


fit = _later("analysis.default:fit")
prior_check = _later("checks.predictive:prior_check")
predictive_check = _later("checks.predictive:predictive_check")
residual_check = _later("checks.residuals:residual_check")
prior_sensitivity = _later("checks.sensitivity:prior_sensitivity")
data_groups = _later("checks.arviz_tree:data_groups")
prior_group = _later("checks.arviz_tree:prior_group")
unit_groups = _later("checks.arviz_tree:unit_groups")
draw_groups = _later("checks.arviz_tree:draw_groups")
predictive_group = _later("checks.arviz_tree:predictive_group")
if_continued = _later("planning.continuing.outlook:if_continued")
table_by_label = _later("report.by_label:table_of")
labels_compared = _later("report.by_label:labels_compared")
write_brief = _later("report.briefs:write_brief")
write_report = _later("report.writing:write_report")


def plot(name: str, *given: Any, **named: Any) -> Any:
    return _later(f"plots:{name}")(*given, **named)
