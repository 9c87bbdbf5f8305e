"""The base that every model stands on, the registry, and a package a model."""
