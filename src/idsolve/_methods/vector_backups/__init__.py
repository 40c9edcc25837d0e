"""Dynamic programming over all beliefs at once, from the last stage backwards."""
