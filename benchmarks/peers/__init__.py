"""Resolvent beside its peers."""
