"""Figures, self-contained HTML and result files."""
