"""Files of prices as people save them: from bytes to cells, to a table, to dated numbers."""
