"""A battery-powered recorder with lossless compression and a 2.4 GHz packet radio."""
