"""Bruker ParaVision scans."""
