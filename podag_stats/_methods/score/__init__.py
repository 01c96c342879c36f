"""The score search, which is not in the paper. `recipe` runs it."""
