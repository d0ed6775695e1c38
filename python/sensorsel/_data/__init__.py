"""Users' data as the models take it: tables, labels, time and histories."""
