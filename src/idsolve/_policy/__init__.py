"""The policy, and all inference under one: its value, posteriors, what is possible, and simulation."""
