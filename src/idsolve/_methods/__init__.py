"""The ways to solve a diagram, a folder each. `interface` says what a method has to offer."""
