"""Figures, drawn with Matplotlib alone."""
