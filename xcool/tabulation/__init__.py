"""Force tables: building, checking, saving and loading them."""
