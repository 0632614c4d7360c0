"""Playing a recording into the assembler, as a driver would."""
