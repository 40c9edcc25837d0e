"""From a diagram to a result: the plan, the portfolio of methods, and batches of scenarios."""
