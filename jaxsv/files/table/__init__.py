"""From rows to named columns of numbers, and the choice of columns and rows among them."""
