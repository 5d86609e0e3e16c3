"""What the live commands share: their parts, their processes and their terminal."""
