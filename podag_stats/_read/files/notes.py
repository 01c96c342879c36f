"""What is wrong or doubtful in single columns, kept until it is known which columns are in use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from podag_stats._base.errors import PodagError

# Keys of a frame's `attrs`. Each maps columns to a message, which matters only if the column is used.
FAULTS, WARNINGS = "podag_faults", "podag_warnings"


@dataclass
class Notes:
    """The message of an error or of a warning, by column name."""

    faults: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def about(self, name: str) -> Iterator[None]:
        """Record an error as the fault of one column."""
        try:
            yield
        except PodagError as error:
            self.faults.setdefault(name, str(error))
