"""The live page. It runs in a process of its own, and hears of the run over LSL."""
