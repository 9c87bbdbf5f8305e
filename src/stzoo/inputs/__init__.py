"""Files and frames in, checked panels out."""
