"""Pages that show a fit."""
