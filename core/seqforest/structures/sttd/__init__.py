"""STTD64 and STDF64: explicit suffix trees of 8-byte nodes. See docs/sttd.md."""
