"""Files <-> data records."""
