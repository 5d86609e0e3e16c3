"""The `bci` commands, one module each: where core, front ends and decoders meet."""
