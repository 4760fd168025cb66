"""The boundary with the outside: checks on what users pass, and other formats."""
