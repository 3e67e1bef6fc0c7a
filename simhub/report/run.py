"""The `Run` that users hold: a run folder that can also write its report and show itself in a notebook."""

import shlex
from pathlib import Path

from simhub.campaign import run as folder
from simhub.campaign.atomic import write_text
from simhub.core.errors import InputError, SimhubError

FILE = "report.html"


class Run(folder.Run):
    """The results in a run folder. Tables come back as DataFrames."""

    def report(self, *, case: int | None = None, baseline: str | None = None) -> Path:
        """Write report.html in the folder, and return its path. A sweep's report shows `case` in full."""
        try:
            from simhub.report.page import page

            write_text(self.path / FILE, page(self, case, baseline))
        except InputError:
            raise
        except Exception as error:
            # Whatever went wrong in drawing, hours of simulation must not seem lost with it.
            reason = str(error) if isinstance(error, SimhubError) else f"{type(error).__name__}: {error}"
            fix = f"The results are safe. To try again: simhub report {shlex.quote(str(self.path))}"
            raise SimhubError(f"the report could not be made ({reason})", str(self.path), fix) from error
        return self.path / FILE

    def _repr_html_(self) -> str:
        from simhub.report.page import summary

        return summary(self)
