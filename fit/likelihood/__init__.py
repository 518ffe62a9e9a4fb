"""The likelihood of a panel, and its maximum."""
