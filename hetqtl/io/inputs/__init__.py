"""Open the file behind each option, whatever its format."""
