"""The first stage: files, formulas and columns become arrays and indices."""
