"""The search over decision rules, for diagrams in which each decision knows only its parents."""
