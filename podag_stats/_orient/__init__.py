"""Direct the edges of a skeleton: colliders first, and then the rules."""
