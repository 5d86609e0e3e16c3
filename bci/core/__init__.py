"""What every layer uses: errors, arrays, `Recording`, warnings and the stream header."""
