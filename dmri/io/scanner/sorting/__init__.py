"""Which readouts form a series, and their slice, frame and order."""
