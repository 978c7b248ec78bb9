"""Whole studies: slice by slice, resumable, on one machine or a cluster."""
