_target_: frontends.Ideal
