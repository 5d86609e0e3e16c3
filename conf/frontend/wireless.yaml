_target_: frontends.WirelessEcog
