"""Files of prices as people save them, read into dated numbers. Start at `reading`."""
