"""The papers' experiments, through the public Python interface."""
