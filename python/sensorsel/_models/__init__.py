"""Fitted beliefs about a field: given some readings, a mean and a std for the rest."""
