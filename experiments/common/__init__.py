"""What the commands share: launching, building parts from configuration, and output."""
