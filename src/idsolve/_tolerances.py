"""Every tolerance of idsolve, each with its reason. docs/precision.md explains the promise behind them."""

import sys

EPSILON = sys.float_info.epsilon  # The distance from 1 to the next floating-point number.

# Rows of probabilities, by how far their sum is from 1.

ROW_KEPT = 1e-15  # Kept bit for bit, so that writing and reading a diagram changes nothing.
ROW_RESCALED = 1e-3 + 1e-12  # Rescaled silently. The excess lets in a sum of exactly 0.999, once rounded.
ROW_RESCALED_WITH_WARNING = 2e-2 + 1e-12

# Charts.

CHART_NOISE = (
    64 * EPSILON
)  # Relative to the values drawn. A smaller difference is rounding, and sets no scale.
