"""Readers of k-space files, one module a format."""
