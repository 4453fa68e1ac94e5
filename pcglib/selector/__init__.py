"""The IMF selector: a person sorts modes into heart sounds and murmur, and the choice is saved and replayed."""
