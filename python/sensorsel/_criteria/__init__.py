"""The rules that pick sensors under constraints. They know nothing of reconstruction."""
