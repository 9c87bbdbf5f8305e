"""The spatio-temporal mixed model."""
