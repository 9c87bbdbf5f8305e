"""GSDFM's sweep. It is linear algebra, so it is NumPy around two small compiled kernels."""
