"""Steps from Recording to Recording."""
