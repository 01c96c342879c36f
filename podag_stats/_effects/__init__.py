"""Estimates of effects, given a graph."""
