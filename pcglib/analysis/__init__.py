"""What a segmented recording shows: a murmur, and a row of measurements for each beat."""
