# What frontend=FILE.yaml selects.
file: null
