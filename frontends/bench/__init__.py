"""A virtual bench that measures any front end through `replay` alone."""
