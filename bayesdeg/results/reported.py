"""`report`, which every fitted result has."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from bayesdeg.core import shortcuts
from bayesdeg.results.result import Result


class Reported(Result):
    def report(self, path: str | os.PathLike[str], **settings: Any) -> Path:
        """Write the report, with the checks of the model, as one HTML file.

        An average answers with all its models, and shows the fit and the checks of the one with the most weight.

        Parameters
        ----------
        path
            The file to write.
        **settings
            The arguments of `compare_reliability`, such as `threshold`, `stress` and `requirement`; a `title`; `mle`,
            a fit of the same model to show beside a posterior; and `others`, more results by name. An answer of
            `bd.fit` has its own threshold, stress and level, unless they are given here. `warranty` (a share),
            `cost_ratio`, `contrast` with any `against` (two stresses), and `continue_to` or `more_units` each add a
            section on that decision.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return shortcuts.write_report(self, path, **settings)
