"""The learnt model of a table in space and time. Its tables are (sites, times)."""
