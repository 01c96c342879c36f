"""Test the few edges that survive the search once more, each with a test that suits its two ends."""
