"""When alerts fire and recover, one kind a file. `model.kinds` has their wording."""
