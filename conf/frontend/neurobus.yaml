_target_: frontends.NeuroBus
