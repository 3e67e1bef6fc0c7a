"""Writes a run's report."""

import shlex
from pathlib import Path

from simhub.base.atomic import pinned, write_text
from simhub.base.errors import InputError, SimhubError
from simhub.store.folder import RunFolder
from simhub.store.manifest import REPORT


def write_report(run: RunFolder, case: int | None = None, baseline: str | None = None) -> Path:
    try:
        from simhub.report.page import page

        with pinned(run.path):
            write_text(run.path / REPORT, page(run, case, baseline))
    except InputError:
        raise
    except Exception as error:
        # Whatever went wrong in drawing, hours of simulation must not seem lost with it.
        reason = str(error) if isinstance(error, SimhubError) else f"{type(error).__name__}: {error}"
        fix = f"The results are safe. To try again: simhub report {shlex.quote(str(run.path))}"
        raise SimhubError(f"the report could not be made ({reason})", str(run.path), fix) from error
    return run.path / REPORT
