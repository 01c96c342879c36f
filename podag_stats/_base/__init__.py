"""What every stage shares: errors, the order of the variables, blocks of columns, the protocols and the workers."""
