"""NIfTI files and their JSON sidecars."""
