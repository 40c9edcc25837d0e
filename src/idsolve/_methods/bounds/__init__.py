"""No method, but what three of them share: the upper-bound diagram's join tree, with its numbers."""
