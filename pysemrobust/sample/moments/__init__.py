"""The kinds of sample moments: of complete rows, of incomplete ones, of ordinal variables, and given."""
