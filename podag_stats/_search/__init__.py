"""From screened candidates to a partially directed graph."""
