"""Methods for a diagram so wide that no table over one of its stages fits in memory."""
