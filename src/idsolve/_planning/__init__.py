"""Graph theory that the methods share: what matters to each decision, and in what order to eliminate."""
