"""When alerts fire and recover. `model.kinds` has their wording, in files of the same names."""
