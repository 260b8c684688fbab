"""Stage 2: a `Table` of cells, from lines of text (`text.py`) or from lists (`trees.py`)."""
