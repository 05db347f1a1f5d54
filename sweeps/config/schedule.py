"""The rounds of adaptive seeds. Workers import this, and are spared the checks of a config."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """Seeds double from `start` to `max`, until a row's verdicts are as sharp as `detectable`."""

    start: int
    max: int
    detectable: float

    @property
    def steps(self) -> list[int]:
        """The counts at which a row is judged."""
        steps = [self.start]
        while steps[-1] < self.max:
            steps.append(min(2 * steps[-1], self.max))
        return steps
