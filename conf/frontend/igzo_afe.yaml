_target_: frontends.IgzoAfe
