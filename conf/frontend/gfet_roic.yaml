_target_: frontends.GfetRoic
