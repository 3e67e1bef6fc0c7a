from simhub.cli.options import AllowCode, Assignments, Json, StudyPath, load_study


def validate(
    study: StudyPath, as_json: Json = False, assignments: Assignments = None, allow_code: AllowCode = False
) -> None:
    """Check the papers' cost formulas against exact values and simulation."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.terminal import say_aside, say_json
    from simhub.cli.validation_table import show_validations
    from simhub.jobs.validate.job import explain_missing, rows_of, validate_study

    with TerminalReporter() as reporter:
        validated = validate_study(loaded, reporter, {})
    if not as_json:
        show_validations(validated)
        return
    for text in explain_missing(validated):
        say_aside(text)
    say_json(rows_of(validated))
