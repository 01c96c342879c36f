"""Test the few edges that survive the search once more, each by a test chosen for the types of its variables."""
