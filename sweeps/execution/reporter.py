"""How a run tells its caller what is going on."""

import logging
import warnings

from bla_engine.errors import BlaWarning


class Reporter:
    """Quiet but for warnings, as suits a library. The command line draws a progress bar instead."""

    def note(self, message: str) -> None:
        logging.getLogger("sweeps").info(message)

    def warn(self, message: str) -> None:
        warnings.warn(message, BlaWarning, stacklevel=2)

    def begin(self, stage: str, total: int, done: int = 0) -> None:
        """Start a stage of `total` steps."""

    def advance(self, steps: int) -> None:
        """Count finished steps."""

    def end(self) -> None:
        """Finish the current stage, if there is one."""
