"""What the text of an expression means: its names, its functions and its named axes."""
