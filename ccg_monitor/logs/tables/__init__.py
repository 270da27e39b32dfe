"""Tables of text. All that is detected comes from a file's first rows, so cutting its end off changes nothing."""
