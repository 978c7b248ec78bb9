"""ISMRMRD / MRD files."""
