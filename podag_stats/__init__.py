"""Learn causal graphs when a partial order of the variables is known."""

from podag_stats._errors import PodagError, PodagWarning
from podag_stats._version import __version__

__all__ = ["PodagError", "PodagWarning", "__version__"]
