"""The second stage: turn a table into the matrix that screens and tests see."""
