_target_: decoders.TemplateMatcher
