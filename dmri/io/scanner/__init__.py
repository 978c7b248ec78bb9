"""Raw data as scanners and their converters write it."""
