"""One reader for each row of `formats.FORMATS`: a function from an `Entry` to its documents."""
