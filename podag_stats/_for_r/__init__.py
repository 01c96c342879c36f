"""The Python side of the R package podag.

Only text, lists, single numbers and bytes cross. Some releases of reticulate corrupt matrices, missing
integers and pandas text, and a handle to a Python object dies with the R session.
"""

from __future__ import annotations

import warnings
from typing import Any

from podag_stats._base.errors import PodagError, PodagWarning
from podag_stats._for_r.advice import for_r
from podag_stats._for_r.arguments import from_r
from podag_stats._for_r.tasks import TASKS
from podag_stats._version import __version__

# Raise this, here and in the R package's R/python.R, whenever what crosses changes its shape.
PROTOCOL = 2
VERSION = __version__  # an R package may be older than its Python side, but not newer


def call(task: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run a task, and return its warnings and its value or error as plain values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PodagWarning)
        try:
            outcome = {"value": TASKS[task](**{name: from_r(value) for name, value in arguments.items()})}
        except PodagError as error:
            outcome = {"error": for_r(str(error))}
        except KeyboardInterrupt:
            outcome = {"interrupted": True}
        except Exception as error:  # R users get a condition, never a traceback
            outcome = {"error": f"Python failed with {type(error).__name__}: {error}"}
    return {**outcome, "warnings": list(dict.fromkeys(for_r(str(warning.message)) for warning in caught))}
