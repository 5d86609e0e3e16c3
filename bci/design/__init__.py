"""The search for the cheapest front end that keeps an accuracy."""
