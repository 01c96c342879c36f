"""The result of a fit and the views of it."""
