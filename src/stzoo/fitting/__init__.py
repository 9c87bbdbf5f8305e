"""Running a `pm.Model`: its starts, its sampling and more of it, and many fits at once."""
