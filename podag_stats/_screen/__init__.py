"""The screens, and the paper's screening loop that calls them."""
