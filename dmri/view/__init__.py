"""Figures, movies and the report."""
