"""Views of a fit, all derived from its record."""
