"""Validates every design of every case of a study."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from simhub.base.errors import InputError
from simhub.base.reporter import Reporter
from simhub.campaign.designing import design_cases, study_warnings
from simhub.disrupt.reducible import unreduced
from simhub.exact.formulas import FORMULAS, Formula
from simhub.jobs.validate.estimators import REFERENCES, Validation, validate_design
from simhub.study.case import Case
from simhub.study.study import Study, as_study, cases_of

if TYPE_CHECKING:
    import pandas as pd

Validated = list[tuple[Case, list[Validation]]]


def validate(
    study: Study | str | os.PathLike[str], formulas: Mapping[str, Formula] | None = None
) -> "pd.DataFrame":
    """The papers' formulas beside the exact value and the simulations: a row per design, metric and estimator.

    `formulas` adds your own, by name. Each is a function that takes a `FormulaInputs` and returns the expected
    total cost. An estimator that does not apply has no rows, and a warning says why.

    `study` is a `Study` or the path of a study file.
    """
    import pandas as pd

    reporter = Reporter()
    validated = validate_study(as_study(study), reporter, _checked(formulas))
    for text in explain_missing(validated):
        reporter.warn(text)
    return pd.DataFrame(rows_of(validated)).astype(
        dict.fromkeys(("ci_low", "ci_high", "error_percent"), float)
    )


def validate_study(study: Study, reporter: Reporter, formulas: Mapping[str, Formula]) -> Validated:
    cases = cases_of(study)
    designs = design_cases(cases, reporter)
    methods = sorted({case.settings.simulation.variance_reduction for case in cases})
    plain = [text for method in methods for text in unreduced(method, "validate")]
    for warning in (*study_warnings(cases, designs), *plain):
        reporter.warn(warning)
    reporter.begin(
        "Simulating", sum(2 * case.settings.simulation.replications * len(case.designs) for case in cases)
    )
    validated: Validated = []
    for case in cases:
        plan, found = case.settings.simulation, []
        engine = "simpy" if plan.engine == "snapshot" else plan.engine
        for name, design in designs[case.number].items():
            found.append(
                validate_design(
                    name, case.world, design, engine, plan.replications, formulas, reporter.advance
                )
            )
            for warning in found[-1].warnings:
                reporter.warn(_in_case(case, warning))
        validated.append((case, found))
    return validated


def rows_of(validated: Validated) -> list[dict[str, Any]]:
    return [row for case, found in validated for validation in found for row in validation.rows(case.number)]


def explain_missing(validated: Validated) -> Iterable[str]:
    for case, found in validated:
        for validation in found:
            for estimator, reason in validation.missing.items():
                yield _in_case(case, f"There is no {estimator} value for {validation.design}: {reason}.")


def _in_case(case: Case, text: str) -> str:
    return f"In case {case.number}: {text}" if case.values else text


def _checked(formulas: object) -> Mapping[str, Formula]:
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping):
        raise InputError("expected a name for each formula", "formulas", 'Write formulas={"mine": function}.')
    for name, formula in formulas.items():
        if not isinstance(name, str) or not callable(formula):
            raise InputError(f"expected a name and a function, not {name!r}: {formula!r}", "formulas")
        if name in FORMULAS or name in REFERENCES:
            raise InputError(f"{name!r} is the name of a built-in estimator", "formulas", "Choose another.")
    return formulas
