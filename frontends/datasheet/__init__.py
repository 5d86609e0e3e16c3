"""A front end described by its datasheet's figures, or by a measured noise spectrum."""
