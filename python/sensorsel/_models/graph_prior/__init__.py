"""The Gaussian posterior of a signal on a product graph, and its extensions."""
