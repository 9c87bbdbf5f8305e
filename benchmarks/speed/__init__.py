"""Each model beside its rival. A module has `ours` and `rival`, which each return a `Run`."""
