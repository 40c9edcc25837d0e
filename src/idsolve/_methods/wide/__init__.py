"""The last resort for a diagram too wide for any other method: a simple policy and a loose bound."""
