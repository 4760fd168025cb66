"""The command `jaxsv`. Its flags and its JSON are public; its modules are not."""
