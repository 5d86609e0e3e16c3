"""What is decoded. A task cuts examples from frames and owns its metric."""
