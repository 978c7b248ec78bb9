"""DICOM image series, through the extra pydicom."""
