"""The first stages joined: model and data → parameter table → sample → compiled model."""
