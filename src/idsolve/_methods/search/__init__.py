"""Depth-first branch-and-bound over the AND/OR tree: `exhaustive`, `dfbnb` and `graph`."""
