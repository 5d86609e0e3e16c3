"""What a recording holds, and the command to run on it next."""
