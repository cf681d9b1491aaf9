"""Tables made of text cells: delimited files, sheets and printed matrices."""
