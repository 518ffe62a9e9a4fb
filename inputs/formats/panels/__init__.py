"""Panel surveys, in any of their layouts, as a `Panel`."""
