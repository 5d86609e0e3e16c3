"""One-channel chips on a daisy-chained bus (Sporer et al. 2024)."""
