"""The boundary: files, tables, formulas and prior knowledge become arrays and indices."""
