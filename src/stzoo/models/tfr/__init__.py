"""The fertility decline model."""
