"""The readers: from a file's bytes to a table of readings, coordinates or weights."""
