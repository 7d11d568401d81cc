"""Models, by name. `basic` has the standard ones, and `pretrained` those that are downloaded."""
