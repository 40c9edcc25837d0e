"""The last resorts for a diagram too wide for any exact method: policies from below, a bound from above."""
