"""The regulatory test against R's own fits, and the agreement model against lme4."""

from dataclasses import asdict, replace

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import WITH_BOUNDS, Row, with_bounds
from agreeglmm.models.bioequivalence import outliers, wording
from agreeglmm.models.bioequivalence.finding import Comparison, Finding
from agreeglmm.models.bioequivalence.individual import Criteria
from agreeglmm.models.mixed.crosscheck import linear as gaussian
from agreeglmm.models.mixed.linear import LinearModel
from agreeglmm.report.view import View

_PACKAGES = {
    "containment": ("nlme",),
    "satterthwaite": ("lmerTest",),
    "kenward_roger": ("lmerTest", "pbkrtest"),
}


def with_agreement(finding: Finding, model: LinearModel, view: View, settings: Settings) -> Request:
    agreement = gaussian.part(model, view, settings, "Agreement of the logarithms")
    return Request([part(finding, False), agreement], design=model.design)


def part(finding: Finding, named: bool) -> Part:
    trial, rules, rows = finding.trial, finding.rules, list[Row]()
    for j, comparison in enumerate(finding.comparisons, 2):
        tag = f" [{comparison.result.pair.name}]" * (len(finding.comparisons) > 1)
        found = _rows(finding, comparison)
        rows += [replace(row, key=f"{row.key} [{j}]", label=row.label + tag) for row in found]
    codes = {"subject": trial.study.subject, "rater": trial.study.rater}
    codes |= {"period": trial.period, "sequence": trial.sequence, "group": trial.group}
    options = asdict(rules) | {
        "scaling": rules.scaling or "none",
        "acceptance": list(rules.acceptance),
        "design": "crossover" if trial.crossover else trial.design.name,
        "readings": {"y": trial.study.y} | {name: own + 1 for name, own in codes.items()},
    }
    packages = _PACKAGES[rules.df_method] if rules.method == "B" else ()
    dense = rules.df_method == "satterthwaite" and (rules.method == "C" or bool(trial.group.any()))
    options["searched"] = dense or bool(packages)
    plain = "REML on dense matrices" if dense else "lm" if trial.crossover else "t.test"
    title = f"{trial.response}: " * named + wording.model(finding).partition(" on log")[0]
    title += f", against {packages[-1] if packages else plain}"
    return Part("bioequivalence", title, rows, options, packages)


def _rows(finding: Finding, comparison: Comparison) -> list[Row]:
    result, rows = comparison.result, list[Row]()
    for record in finding.rows(comparison):
        name = record["measure"]
        alone = name.startswith(("limit", "howe"))
        rows += with_bounds(name, name, record, WITH_BOUNDS[:1] if alone else WITH_BOUNDS)
    rows.append(Row("df", "degrees of freedom", result.effect.df))
    rows.append(Row("accepted", "bioequivalent (1 is yes)", float(result.accepted)))
    if comparison.p_group is not None and not np.isnan(comparison.p_group):
        rows.append(Row("p_group", "p of group by formulation", comparison.p_group))
    if not finding.trial.crossover:
        return rows
    if (found := outliers.find(result.pair)) and result.pair.sizes[:, 0].max() == 2:
        rows.append(Row("outliers", "outliers", float(found.flagged.sum())))
        rows.append(Row("residual", "their largest residual", np.nanmax(np.abs(found.residual))))
    try:
        criteria = Criteria.of(result).rows()
    except DataError:
        return rows
    bounds = ((row["measure"], row["upper"]) for row in criteria if "scaled" in row["measure"])
    return rows + [Row(name, f"{name} upper", upper) for name, upper in bounds]
