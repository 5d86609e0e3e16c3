_target_: frontends.TftMux
