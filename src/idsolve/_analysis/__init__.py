"""Analyses of a policy and of the numbers in a diagram, and the sentences that report them."""
