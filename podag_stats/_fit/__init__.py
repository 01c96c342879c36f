"""One fit from start to end: its options, its stages in order, and the record of what it found."""
