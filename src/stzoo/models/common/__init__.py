"""The base of all models, and what several of them share."""
