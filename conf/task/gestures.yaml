_target_: bci.GestureTask
