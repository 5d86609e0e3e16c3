_target_: bci.DetectTask
