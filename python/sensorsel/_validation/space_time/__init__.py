"""Choosing, correcting and calibrating the space-time model on readings that are hidden."""
