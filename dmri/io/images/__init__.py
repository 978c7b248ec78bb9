"""Readers and writers of image series, one module a format."""
