"""Other people's files. `read_bath.py` and `hamiltonians.py` take one through five stages.

1. `unpacking.py`: from bytes to lines of text, or to the lists of a JSON or NumPy file.
2. `tables/`: from those to a `Table` of cells, with its header and its comments set apart.
3. `columns.py`: which columns hold a bath's frequencies and values.
4. `rows.py` for a bath, `matrices.py` for a Hamiltonian: from cells to checked numbers.
5. `scales.py`: the unit of those numbers, from all that the file and the arguments say.

The stages share `vocabulary/` and `units.py`, which know how people write numbers, labels and
units. Where a stage cannot tell what a file means, it raises a `refusal` that names the mend.
"""
