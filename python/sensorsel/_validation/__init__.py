"""Validation on held-out data: the split, the search over settings, and the bands' calibration."""
