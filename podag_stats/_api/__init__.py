"""The public functions and classes. They check their arguments and hand the work on."""
