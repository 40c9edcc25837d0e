"""Branch-and-bound with factored beliefs, for a diagram too wide for the search with flat ones."""
